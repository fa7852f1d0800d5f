"""What a benchmark has found, in words and as report.html."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_stream.config import Config
from bci_stream.decoding.registry import member_specs
from bci_stream.errors import BciStreamError
from bci_stream.evaluation import figures, statistics
from bci_stream.evaluation.grid import Cell, SubjectResult, grid_cells
from bci_stream.evaluation.outcomes import doubt_in_words, uncued_in_words
from bci_stream.evaluation.results import main_table, rules_of
from bci_stream.evaluation.statistics import LEAST_SUBJECTS, Comparison, Summary
from bci_stream.reports import Exhibits, write_report
from bci_stream.text import counted

_MOST_POINTED = 10  # So many cells are drawn with a point per subject.
_MOST_DRAWN = 20  # So many subjects get figures of their own.
_MOST_COMPARED = 40  # The errors of so many members are set against each other.
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Findings:
    subjects: Sequence[SubjectResult]
    config: Config
    ranked: dict[Cell, dict[str, float]]
    summaries: dict[Cell, Summary]
    reference: Cell
    is_reference_fixed: bool
    """Whether it was chosen before the test."""
    comparisons: dict[Cell, Comparison]

    @classmethod
    def of(cls, subjects: Sequence[SubjectResult], config: Config, baseline: Cell | None) -> "Findings":
        """The reference is the `baseline`, or else the config's decoder, or else the best."""
        if not subjects or not (ranked := statistics.ranking(subjects)):
            raise BciStreamError("No decoder could be tested on every subject. The warnings above say why.")
        if baseline and baseline not in ranked:
            raise BciStreamError(f"The reference {baseline} failed for some subject. The warnings above say why.")
        wanted = baseline or Cell.configured(config)
        reference = wanted if wanted in ranked else next(iter(ranked))
        comparisons = statistics.compare(subjects, list(ranked), reference)
        summaries = statistics.summaries(subjects, ranked)
        return cls(subjects, config, ranked, summaries, reference, reference == wanted, comparisons)

    @property
    def configured(self) -> Cell:
        return Cell.configured(self.config)

    @property
    def table(self) -> dict[str, dict[str, Cell]]:
        return main_table(cell for cell in grid_cells(self.config) if cell in self.ranked)

    @property
    def verdict(self) -> str:
        """What the comparisons with the reference allow one to say."""
        real = [one.difference for one in self.comparisons.values() if one.p_corrected < _SIGNIFICANCE]
        n_better = sum(difference > 0 for difference in real)
        reference = "the config's" if self.reference == self.configured else self.reference
        words = f"Of {counted(len(self.comparisons), 'other decoder')}, "
        if real:
            words += f"{n_better} did better than {reference} and {len(real) - n_better} worse, beyond chance."
        else:
            words += f"none differs from {reference} beyond chance. That does not show that they are equally good."
        if len(self.subjects) < LEAST_SUBJECTS:
            words += " The test is over trials, and says nothing about other people."
        return words


def _subject_section(subject: SubjectResult, titles: Mapping[Cell, str], curves: Mapping[Cell, str]) -> dict[str, Any]:
    return {
        "result": subject,
        "courses": figures.courses(subject, curves),
        "trade_off": figures.trade_off(subject.cells[next(iter(titles))]),
        "confusions": figures.confusions(subject, titles),
        "spectra": subject.spectra and figures.mean_spectra(subject.spectra, subject.classes),
    }


def write_benchmark_report(
    path: Path,
    findings: Findings,
    skipped: Mapping[str, str],
    train_command: Callable[[str, Cell], str],
    exhibits: Exhibits,
) -> None:
    """`skipped` says why subjects could not be run. `train_command` spells the command for a subject and cell."""
    subjects = findings.subjects
    config = findings.config
    ranked = findings.ranked
    configured = findings.configured
    winner = next(iter(ranked))
    titles = {winner: "Best in the grid"}
    if configured in ranked:
        titles = {configured: "The config's own decoder"} | ({} if winner == configured else titles)
    best_alone = {cell.features: cell for cell in reversed(ranked) if cell.is_single}
    curves = titles | {cell: str(cell) for cell in list(best_alone.values())[-4:] if cell not in titles}
    pointed = list(dict.fromkeys([*titles, findings.reference, *best_alone.values(), *ranked]))[:_MOST_POINTED]
    first = [subject.cells[next(iter(titles))] for subject in subjects]
    cells = grid_cells(config)
    members = sorted({name for cell in ranked for name in subjects[0].cells[cell].members})[:_MOST_COMPARED]
    measures = ("accuracy", "peak_accuracy") if any(cell.features for cell in cells) else ()
    errors = [(f"{one.name}, {cell}", why) for one in subjects for cell, why in one.errors.items() if cell.is_single]
    write_report(
        path,
        "benchmark.html",
        findings=findings,
        show=exhibits.figure,
        winner=winner,
        titles=titles,
        rules=rules_of(findings.table),
        by_rule=figures.classifiers_by_rule(findings.table, findings.summaries),
        agreement=len(members) > 1
        and figures.error_agreement(statistics.error_correlations(subjects, members), members),
        friedman=statistics.friedman(subjects, list(ranked)),
        least_holm=statistics.least_holm(len(subjects), len(findings.comparisons)),
        over_subjects=len(subjects) >= LEAST_SUBJECTS,
        accumulates=config.evidence.paradigm.is_judged_at_end(config.evidence.accumulate),
        heat_maps=[figures.heat_map(ranked, cells, name) for name in measures],
        further_members=[spec.name for spec in member_specs(config) if "/" not in spec.name],
        points=len(subjects) > 1 and figures.subject_points(subjects, [cell for cell in ranked if cell in pointed]),
        learning_curves=figures.learning_curves(subjects),
        doubts=[(one.name, doubt_in_words(one.confounds), one.confounds) for one in subjects if one.confounds],
        commands=list(dict.fromkeys(train_command(subject.name, winner) for subject in subjects)),
        uncued=uncued_in_words(config, (one.commands for one in first), (one.moments for one in first)),
        sections=[_subject_section(subject, titles, curves) for subject in subjects[:_MOST_DRAWN]],
        failures=[*skipped.items(), *errors],
    )
