"""The presets beside pyRiemann's usual pipelines on the same trials, and what each part of the default adds.

Usage: python scripts/accuracy.py DATA_FOLDER [--quick]. docs/results.md says what the folder holds.
--quick leaves out the comparison of the parts.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_stream.config import load_config
from bci_stream.evaluation.metrics import summary
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import FUSED, Outcome, cross_validate, outcome_of, run_splits
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.study import Study
from bci_stream.training.tally import total

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no adaptation": {"evidence": {"adaptation": 0}},
    "band power": {"features": ["bandpower"]},
    "band power + cumulants": {"features": ["bandpower", "cumulants"]},
    "band power + HM + LM": {"features": ["bandpower", "HM", "LM"]},
    "band power + covariance": {"features": ["bandpower", "covariance"]},
    "cumulants": {"features": ["cumulants"]},
    "HM + LM": {"features": ["HM", "LM"]},
}


class Result(NamedTuple):
    data_set: str
    figures: dict[str, float]
    default: Outcome
    closed: float
    """The share of the time for which the gate was."""


def subjects(folder: Path) -> Iterator[tuple[str, list[Recording], list[Recording]]]:
    """Each subject's data set, recordings, and test recordings."""
    yield (
        "II-III",
        [read_recording(folder / "bci2-iii/BCIcomp2dataset3.mat", labels=folder / "bci2-iii/y_test.mat")],
        [],
    )
    yield (
        "IIIb O3",
        [read_recording(folder / "bci3-iiib/O3VR_mat.zip", labels=folder / "bci3-iiib/true_labels_O3VR.txt")],
        [],
    )
    epochs = sorted(folder.glob("bci4-2b-epochs/B*.mat"))
    for name in sorted({path.name[:3] for path in epochs}):
        own = [read_recording(path, sfreq=250, channels=["C3", "Cz", "C4"]) for path in epochs if path.name[:3] == name]
        yield (
            "IV-2b",
            [one for one in own if one.name.endswith("T.mat")],
            [one for one in own if one.name.endswith("E.mat")],
        )
    days = [sorted(folder.glob(f"openbci-lsl/day{day}-*.xdf")) for day in (1, 2)]
    first, second = ([read_recording(path, events={"2": "left", "3": "right"}) for path in day] for day in days)
    yield "OpenBCI", first, second
    runs = sorted(folder.glob("physionet-mi/S*.edf"))
    for name in sorted({path.name[:4] for path in runs}):
        yield "PhysioNet", [read_recording(path) for path in runs if path.name[:4] == name], []


def peers(study: Study, recordings: list[Recording]) -> dict[str, float]:
    """All channels at 8-30 Hz, from 0.5 s after the cue to the trial's end. The filter may look ahead."""
    sections = signal.butter(4, (8, 30), "bandpass", fs=study.sfreq, output="sos")
    covariances = []
    for entry in study.trials:
        samples = np.nan_to_num(recordings[entry.recording].read(entry.trial.start, entry.trial.stop))
        filtered = signal.sosfiltfilt(sections, samples, axis=0)[round(0.5 * study.sfreq) :]
        covariances.append(Covariances("oas").transform(filtered.T[None])[0])
    matrices, labels = np.array(covariances), study.labels
    pipelines = {
        "pyRiemann CSP + LDA": make_pipeline(CSP(6), LinearDiscriminantAnalysis()),
        "pyRiemann tangent space + LR": make_pipeline(TangentSpace(), LogisticRegression()),
    }
    splits = make_splits(study, "auto")[1]
    return {
        name: float(np.concatenate([
            pipeline.fit(matrices[split.train], labels[split.train]).predict(matrices[split.test]) == labels[split.test]
            for split in splits
        ]).mean())
        for name, pipeline in pipelines.items()
    }  # fmt: skip


def measure(data_set: str, recordings: list[Recording], tests: list[Recording], quick: bool) -> Result:
    figures = {}
    for name, overrides in VARIANTS.items():
        if overrides and quick:
            continue
        study = Study(recordings, load_config("default", **overrides), tests)
        splits = make_splits(study, "auto")[1]
        outcome = cross_validate(study, splits, n_jobs=1)[FUSED]
        row = summary(outcome)
        figures[name] = row["accuracy"]
        if not overrides:
            figures |= {"default, peak on test": row["peak_accuracy"], **peers(study, recordings + tests)}
            default, closed = outcome, float(study.table(splits[0].train).closed.mean())
    study = Study(recordings, load_config("bank"), tests)
    tested = run_splits(study, make_splits(study, "auto")[1], n_jobs=1)
    for rule in study.config.bench.fusion:
        figures[f"bank, {rule}"] = summary(outcome_of(tested, list(tested[0].members), rule, study.config))["accuracy"]
    return Result(data_set, figures, default, closed)


def command_figures(group: list[Result]) -> dict[str, float]:
    """Over all of a data set's trials and rest."""
    counted = total(result.default.commands for result in group).figures()
    judged = np.concatenate([result.default.judged for result in group])
    right = judged.argmax(axis=1) == np.concatenate([result.default.labels for result in group])
    sure = judged.max(axis=1) >= 0.9
    return {
        "hits (%)": 100 * counted["hits"],
        "wrong (%)": 100 * counted["wrong"],
        "delay of a hit (s)": counted["delay"],
        "false commands a minute": counted["false_per_minute"],
        "rest with a command (%)": 100 * counted["rest_commanded"],
        "gate closed (%)": 100 * float(np.mean([result.closed for result in group])),
        "final decisions at 0.9 or more (%)": 100 * sure.mean(),
        "their mean probability (%)": 100 * judged.max(axis=1)[sure].mean(),
        "of those, right (%)": 100 * right[sure].mean(),
    }


def print_table(columns: dict[str, dict[str, float]]) -> None:
    print(f"| | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name in next(iter(columns.values())):
        print(f"| {name} | {' | '.join(f'{column[name]:.1f}' for column in columns.values())} |")
    print()


def main(folder: Path, quick: bool) -> None:
    groups: dict[str, list[Result]] = {}
    for result in Parallel(-1)(delayed(measure)(*subject, quick) for subject in subjects(folder)):
        groups.setdefault(result.data_set, []).append(result)
    print_table(
        {
            data_set: {name: 100 * float(np.mean([one.figures[name] for one in group])) for name in group[0].figures}
            for data_set, group in groups.items()
        }
    )
    print_table({data_set: command_figures(group) for data_set, group in groups.items()})


if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[2:] not in ([], ["--quick"]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), quick="--quick" in sys.argv)
