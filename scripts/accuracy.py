"""The presets beside other decoders on the same trials, and what each part of the default adds.

Usage: python scripts/accuracy.py DATA_FOLDER [--quick]. docs/results.md says what the folder holds.
--quick measures the default alone.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from data_sets import Subject, grouped, print_table, subjects
from joblib import Parallel, delayed
from peers import peers

from bci_stream.decoding.adaptive.posterior import ADAPTIVE
from bci_stream.evaluation.outcomes import FoldResult, Outcome, outcome_of, summary
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import run_splits
from bci_stream.training.subject_data import SubjectData

VARIANTS: dict[str, dict[str, Any]] = {
    "default without re-centring": {"evidence": {"adaptation": 0}},
    "band power + HM + LM": {"features": ["bandpower", "HM", "LM"]},
    "HM + LM alone": {"features": ["HM", "LM"]},
}
PARTS = {
    "the adaptive member alone": [ADAPTIVE],
    "default without it": ["bandpower/slda", "covariance/slda", "cumulants/slda"],
    "default without cumulants": ["bandpower/slda", "covariance/slda", ADAPTIVE],
    "band power alone": ["bandpower/slda"],
    "cumulants alone": ["cumulants/slda"],
}


class Result(NamedTuple):
    data_set: str
    figures: dict[str, float]
    default: Outcome
    closed: float
    """The share of the time for which the gate was."""


def measure(subject: Subject, quick: bool) -> Result:
    def run(preset: str, **overrides: Any) -> tuple[SubjectData, list[FoldResult]]:
        study = SubjectData(subject.recordings, subject.config(preset, **overrides), subject.tests)
        return study, run_splits(study, make_splits(study, "auto")[1], n_jobs=1)

    def fused(study: SubjectData, tested: list[FoldResult], names: Sequence[str] = (), rule: str = "sum") -> Outcome:
        return outcome_of(tested, names or list(tested[0].members), rule)

    study, tested = run("default")
    default = fused(study, tested)
    figures = {"default": default.correct.mean(), "default, at its peak on the test": summary(default)["peak_accuracy"]}
    figures |= {name: fused(study, tested, members).correct.mean() for name, members in PARTS.items()}
    if not quick:
        figures |= {name: fused(*run("default", **overrides)).correct.mean() for name, overrides in VARIANTS.items()}
        bank = run("bank")
        figures |= {f"bank, {rule}": fused(*bank, rule=rule).correct.mean() for rule in bank[0].config.bench.fusion}
        on_band_power = [name for name in bank[1][0].members if name.startswith("bandpower/")]
        figures["the bank's band power alone"] = fused(*bank, on_band_power).correct.mean()
        figures |= peers(study, subject.recordings + subject.tests, [one.split for one in tested])
    return Result(subject.data_set, figures, default, float(tested[0].table.frames.closed.mean()))


def confidence_figures(group: list[Result]) -> dict[str, float]:
    """Over all of a data set's trials."""
    judged = np.concatenate([result.default.judged for result in group])
    right = judged.argmax(axis=1) == np.concatenate([result.default.labels for result in group])
    sure = judged.max(axis=1) >= 0.9
    return {
        "gate closed (%)": 100 * float(np.mean([result.closed for result in group])),
        "final decisions at 0.9 or more (%)": 100 * sure.mean(),
        "their mean probability (%)": 100 * judged.max(axis=1)[sure].mean(),
        "of those, correct (%)": 100 * right[sure].mean(),
    }


def main(folder: Path, quick: bool) -> None:
    results = Parallel(-1)(delayed(measure)(subject, quick) for subject in subjects(folder))
    print_table(grouped([(result.data_set, result.figures) for result in results]))
    data_sets = dict.fromkeys(result.data_set for result in results)
    print_table({name: confidence_figures([one for one in results if one.data_set == name]) for name in data_sets})


if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[2:] not in ([], ["--quick"]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), quick="--quick" in sys.argv)
