"""The benchmark's report.html."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from bci_stream.config import Config
from bci_stream.decoding.registry import member_specs
from bci_stream.evaluation import figures
from bci_stream.evaluation.grid import NO_FUSION, Cell, SubjectResult, grid_cells
from bci_stream.evaluation.outcomes import doubt_in_words, uncued_in_words
from bci_stream.evaluation.results import WILCOXON, Comparison, ranking, reference_cell
from bci_stream.reports import write_report

_MOST_POINTED = 10  # So many cells are drawn with a point per subject.
_MOST_DRAWN = 20  # So many subjects get figures of their own.


def write_benchmark_report(
    path: Path,
    subjects: Sequence[SubjectResult],
    skipped: Mapping[str, str],
    comparisons: Mapping[Cell, Comparison],
    config: Config,
    train_command: Callable[[str, Cell], str],
) -> None:
    """Write the report.

    `skipped` says why subjects could not be run. `train_command` spells the command for a subject and cell.
    """
    ranked = ranking(subjects)
    configured = Cell.configured(config)
    winner = next(iter(ranked))
    titles = {winner: "Best in the grid"}
    if configured in ranked:
        titles = {configured: "The config's own decoder"} | ({} if winner == configured else titles)
    best_alone = {cell.features: cell for cell in reversed(ranked) if cell.fusion == NO_FUSION}
    curves = titles | {cell: str(cell) for cell in list(best_alone.values())[-4:] if cell not in titles}
    pointed = list(dict.fromkeys([*titles, *best_alone.values(), *ranked]))[:_MOST_POINTED]
    first = next(iter(titles))
    write_report(
        path,
        "benchmark.html",
        ranked=ranked,
        winner=winner,
        configured=configured,
        titles=titles,
        accumulates=config.evidence.paradigm.is_judged_at_end(config.evidence.accumulate),
        is_joint=bool(config.joined_sets),
        heat_maps=[figures.heat_map(ranked, grid_cells(config), name) for name in ("accuracy", "peak_accuracy")],
        further_members=[spec.name for spec in member_specs(config) if "/" not in spec.name],
        reference=reference_cell(ranked, configured),
        comparisons=comparisons,
        over_subjects=any(one.test == WILCOXON for one in comparisons.values()),
        points=len(subjects) > 1 and figures.subject_points(subjects, [cell for cell in ranked if cell in pointed]),
        learning_curves=figures.learning_curves(subjects),
        n_subjects=len(subjects),
        doubts=[(one.name, doubt_in_words(one.confounds), one.confounds) for one in subjects if one.confounds],
        commands=list(dict.fromkeys(train_command(subject.name, winner) for subject in subjects)),
        subjects=[
            {
                "result": subject,
                "courses": figures.courses(subject, curves),
                "commands": uncued_in_words(config, [subject.cells[first].commands], [subject.cells[first].moments]),
                "trade_off": figures.trade_off(subject.cells[first]),
                "confusions": figures.confusions(subject, titles),
                "spectra": subject.spectra and figures.mean_spectra(subject.spectra, subject.classes),
            }
            for subject in subjects[:_MOST_DRAWN]
        ],
        failures=[*skipped.items()]
        + [
            (f"{s.name}, {cell}", error)
            for s in subjects
            for cell, error in s.errors.items()
            if cell.fusion == NO_FUSION
        ],
    )
