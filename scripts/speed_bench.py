"""The time of `bench` beside MOABB's evaluation, for the two baselines on the same recordings and splits.

Usage: python scripts/speed_bench.py DATA_FOLDER [N_SUBJECTS]. It needs MOABB, and downloads nothing.
Each of a PhysioNet subject's three runs is left out in turn. Both read the files, and run on one core.
"""

import os
import sys
import time
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import pandas as pd
from moabb.datasets.base import BaseDataset
from moabb.evaluations import CrossSessionEvaluation
from moabb.paradigms import LeftRightImagery
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from bci_stream.cli import main as command


class LocalPhysionet(BaseDataset):
    """Each run is a session."""

    def __init__(self, folder: Path, n_subjects: int) -> None:
        events = {"left_hand": 1, "right_hand": 2}
        super().__init__(list(range(1, n_subjects + 1)), 3, events, "LocalPhysionet", [0.5, 4], "imagery")
        self.folder = folder

    def data_path(self, subject: int, *arguments: Any, **keywords: Any) -> list[Path]:
        return sorted(self.folder.glob(f"physionet-mi/S{subject:03}R*.edf"))

    def _get_single_subject_data(self, subject: int) -> dict[str, dict[str, Any]]:
        runs = [mne.io.read_raw_edf(path, preload=True) for path in self.data_path(subject)]
        for run in runs:
            run.annotations.rename({"T1": "left_hand", "T2": "right_hand"})
        return {str(number): {"0": run} for number, run in enumerate(runs)}


class ByAccuracy(LeftRightImagery):
    scoring = "accuracy"


def with_moabb(data_set: LocalPhysionet, output: str) -> dict[str, float]:
    pipelines = {
        "csp-lda": make_pipeline(Covariances("oas"), CSP(6), LinearDiscriminantAnalysis()),
        "tangent-space": make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)),
    }
    evaluation = CrossSessionEvaluation(ByAccuracy(fmin=8, fmax=30), [data_set], overwrite=True, hdf5_path=output)
    return dict(evaluation.process(pipelines).groupby("pipeline").score.mean())


def with_bench(data_set: LocalPhysionet, output: str) -> dict[str, float]:
    files = [str(path) for subject in data_set.subject_list for path in data_set.data_path(subject)]
    options = ["--pipelines", "csp-lda,tangent-space", "--classifiers", "none", "--fusion", "sum", "--no-curve"]
    with suppress(SystemExit), redirect_stdout(StringIO()):
        command(["bench", *files, *options, "--jobs", "1", "-o", output])
    return dict(pd.read_csv(Path(output, "summary.csv")).set_index("classifier")["mean"])


def main(folder: Path, n_subjects: int) -> None:
    mne.set_log_level("error")
    print("| | seconds | csp-lda (%) | tangent-space (%) |\n| --- | ---: | ---: | ---: |")
    for name, evaluate in {"MOABB": with_moabb, "`bench`": with_bench}.items():
        with TemporaryDirectory() as output, threadpool_limits(1):
            os.environ["MNE_DATA"] = os.environ["MOABB_RESULTS"] = output
            start = time.perf_counter()
            found = evaluate(LocalPhysionet(folder, n_subjects), output)
            seconds = time.perf_counter() - start
        print(f"| {name} | {seconds:.1f} | {100 * found['csp-lda']:.1f} | {100 * found['tangent-space']:.1f} |")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 6)
