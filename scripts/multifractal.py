"""Whether multifractal features add anything: to cued decisions, to telling rest from imagery, and to the gate.

Usage: python scripts/multifractal.py DATA_FOLDER. It uses no test trial, so settings may be chosen by it.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pywt
from data_sets import Subject, grouped, print_table, subjects
from joblib import Parallel, delayed
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict

from bci_stream.arrays import FloatArray
from bci_stream.config import load_config
from bci_stream.decoding.adaptive.posterior import ADAPTIVE
from bci_stream.evaluation.outcomes import outcome_of
from bci_stream.evaluation.splits import own_splits
from bci_stream.evaluation.validation import run_splits
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.features.meter import FAST, Meter
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.training.subject_data import SubjectData

FIFTH = "multifractal.five_cumulants"
RHYTHMS = ["bandpower/slda", "covariance/slda", ADAPTIVE]
_SHARED: dict[str, Any] = {"hop": 0.25, "bandpower": {"window": 0.75}, "covariance": {"window": 0.75}}
_MUSCLE_MICROVOLTS, _FLAGGED = 20, 0.01


def five_cumulants(window: FloatArray, sfreq: float) -> FloatArray:
    """Of the log leaders at each level from 8 to 64 Hz: (5 * n_levels, n_channels)."""
    coarsest = round(np.log2(sfreq / 16) + 0.5)
    details = pywt.swt(window[len(window) % 2**coarsest :], "db3", coarsest, axis=0, trim_approx=True)[:0:-1]
    leaders, rows = np.zeros(1), []
    for level, detail in enumerate(details, 1):
        children = np.maximum(leaders, np.roll(leaders, 2 ** (level - 1) // 2, axis=0))
        leaders = np.maximum(np.abs(detail) / 2 ** (level / 2), children)
        if level > coarsest - 3:
            logs = np.log2(leaders + 1e-9)
            m2, m3, m4, m5 = (np.mean((logs - logs.mean(axis=0)) ** order, axis=0) for order in range(2, 6))
            rows += [logs.mean(axis=0), m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2]
    return np.array(rows)


def cued(runs: list[Recording], subject: Subject) -> dict[str, float]:
    def tested_with(**overrides: Any) -> tuple[SubjectData, Any]:
        config = subject.config(evidence={"false_per_minute": None}, **_SHARED).updated(**overrides)
        study = SubjectData(runs, config)
        return study, run_splits(study, own_splits(study)[1], n_jobs=1)

    def score(tested: Any, names: list[str]) -> float:
        return float(outcome_of(tested, names, "sum").correct.mean())

    study, plain = tested_with(features=["bandpower", "covariance", "cumulants", "HM", "LM"])
    figures = {"rhythms": score(plain, RHYTHMS), **rest(study)}
    n_filters = min(4, len(study.inputs) - 1)
    _, filtered = tested_with(features=["cumulants", "HM", "LM"], training={"spatial_filters": n_filters})
    _, longer = tested_with(features=["bandpower", "covariance", "cumulants", FIFTH], window=2.0)
    mixed = [replace(one, members=one.members | two.members) for one, two in zip(plain, filtered, strict=True)]
    candidates = {
        "three cumulants": (plain, ["cumulants/slda"]),
        "HM + LM": (plain, ["HM/slda", "LM/slda"]),
        "three cumulants after spatial filters": (mixed, ["cumulants/slda"]),
        "HM + LM after spatial filters": (mixed, ["HM/slda", "LM/slda"]),
        "three cumulants over 2 s": (longer, ["cumulants/slda"]),
        "five cumulants over 2 s": (longer, [f"{FIFTH}/slda"]),
    }
    for name, (tested, members) in candidates.items():
        figures[f"{name}, alone"] = score(tested, members)
        figures[f"{name}, gain"] = score(tested, members + RHYTHMS) - score(tested, RHYTHMS)
    return figures


def rest(study: SubjectData) -> dict[str, float]:
    """The area under the ROC curve of imagery against rest, frame by frame."""
    table = study.table(np.arange(len(study.trials)))
    imagery = (table.trial >= 0) & (table.frames.samples - table.frames.cues > table.sfreq)
    rows = np.flatnonzero((imagery | table.at_rest) & ~table.rejected)
    if table.at_rest.sum() < 100:
        return {}

    def area(*sets: str) -> float:
        features, lda = (
            np.hstack([table.frames.sets[name][rows] for name in sets]),
            LinearDiscriminantAnalysis("lsqr", "auto"),
        )
        folds = GroupKFold(5).split(features, groups=table.owner[rows])
        scores = cross_val_predict(lda, features, imagery[rows], cv=folds, method="decision_function")
        return float(roc_auc_score(imagery[rows], scores))

    alone = area("bandpower")
    gains = {
        f"rest, gain by {'+'.join(sets)}": area("bandpower", *sets) - alone for sets in (["cumulants"], ["HM", "LM"])
    }
    return {"rest, band power": alone, **gains}


def gate(run: Recording) -> dict[str, float]:
    """The share of C3's time that is flagged with muscle-like noise added, when 1 % is flagged without."""
    clean = np.nan_to_num(run.read(0, run.n_samples)[:, find_channels(["C3"], run.ch_names)])
    sections = signal.butter(4, 20, "highpass", fs=run.sfreq, output="sos")
    noise = signal.sosfilt(sections, np.random.default_rng(0).normal(size=clean.shape), axis=0)
    config = load_config(features=["HP"], window=1.0)
    amplitudes, roughness = [], []
    for samples in (clean, (clean + _MUSCLE_MICROVOLTS * noise / noise.std()).astype(np.float32)):
        blocks = Meter(run.sfreq, 1).push(np.ascontiguousarray(samples))[:, FAST, 0]
        amplitudes.append(np.convolve(blocks, np.ones(8), "valid"))
        roughness.append(-FeatureExtractor(run.sfreq, ["C3"], config).push(samples).values[:, 0])
    return {
        f"muscle, found by {name}": float(np.mean(rejected > np.quantile(sound, 1 - _FLAGGED)))
        for name, (sound, rejected) in (("amplitude", amplitudes), ("the Hölder peak", roughness))
    }


def measure(subject: Subject) -> tuple[str, dict[str, float]]:
    runs = subject.for_design
    # Stored trials have lost their high frequencies, or their unit.
    return subject.data_set, cued(runs, subject) | (
        gate(runs[0]) if len(runs[0].breaks) < len(runs[0].cues) / 2 else {}
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print_table(grouped(Parallel(-1)(delayed(measure)(subject) for subject in subjects(Path(sys.argv[1])))))
