"""Other decoders, on a study's own trials and splits. They see all channels, and their filters may look ahead."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.evaluation.splits import Split
from bci_stream.recordings.recording import Recording
from bci_stream.training.subject_data import SubjectData

_START = 0.5
"""Seconds after the cue."""
_BANK = [(low, low + 4) for low in range(4, 40, 4)]
_NETWORK_RATE, _STEPS, _BATCH = 128, 600, 32


def _epochs(study: SubjectData, recordings: list[Recording], band: tuple[int, int]) -> list[FloatArray]:
    """(n_channels, n_samples) for each trial."""
    sections = signal.butter(4, band, "bandpass", fs=study.sfreq, output="sos")
    raw = (np.nan_to_num(recordings[one.recording].read(one.trial.start, one.trial.stop)) for one in study.trials)
    return [signal.sosfiltfilt(sections, samples, axis=0)[round(_START * study.sfreq) :].T for samples in raw]


def _covariances(epochs: list[FloatArray]) -> FloatArray:
    return np.array([Covariances("oas").transform(epoch[None])[0] for epoch in epochs])


def _filter_bank_csp(bands: list[FloatArray], labels: IntArray, split: Split) -> Any:
    """Ang et al. (2012): nine bands, two pairs of filters each, and the eight features of most mutual information."""
    features = np.hstack([CSP(4).fit(band[split.train], labels[split.train]).transform(band) for band in bands])
    selection = SelectKBest(lambda values, classes: mutual_info_classif(values, classes, random_state=0), k=8)
    pipeline = make_pipeline(selection, LinearDiscriminantAnalysis("lsqr", "auto"))
    return pipeline.fit(features[split.train], labels[split.train]).predict(features[split.test])


def _eegnet(epochs: list[FloatArray], sfreq: float, labels: IntArray, split: Split) -> Any:
    """Lawhern et al. (2018), with braindecode's defaults, and trained for a fixed number of steps."""
    import torch
    from braindecode.models import EEGNet

    length = round(float(np.median([epoch.shape[1] for epoch in epochs])))
    padded = np.array([np.pad(epoch, ((0, 0), (0, length)))[:, :length] for epoch in epochs])
    trials = signal.resample(padded, round(length * _NETWORK_RATE / sfreq), axis=2)
    inputs = torch.tensor(trials / (trials[split.train].std(axis=(0, 2), keepdims=True) + 1e-9), dtype=torch.float32)
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network = EEGNet(n_chans=inputs.shape[1], n_outputs=int(labels.max()) + 1, n_times=inputs.shape[2])
    optimiser, random = torch.optim.AdamW(network.parameters(), 1e-3), np.random.default_rng(0)
    # Few trials are learned by heart within 100 passes, and need no more.
    for _ in range(min(_STEPS, 100 * -(-len(split.train) // _BATCH))):
        batch = random.permutation(split.train)[:_BATCH]
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(inputs[batch]), torch.tensor(labels[batch])).backward()
        optimiser.step()
    with torch.no_grad():
        return network.eval()(inputs[split.test]).argmax(1).numpy()


def peers(study: SubjectData, recordings: list[Recording], splits: list[Split]) -> dict[str, float]:
    """Each one's accuracy. EEGNet takes part if braindecode is installed."""
    labels, matrices = study.labels, _covariances(_epochs(study, recordings, (8, 30)))
    bank = [_covariances(_epochs(study, recordings, band)) for band in _BANK]

    def on_matrices(*steps: Any) -> Callable[[Split], Any]:
        pipeline = make_pipeline(*steps)
        return lambda split: pipeline.fit(matrices[split.train], labels[split.train]).predict(matrices[split.test])

    deciders: dict[str, Callable[[Split], Any]] = {
        "pyRiemann CSP + LDA": on_matrices(CSP(6), LinearDiscriminantAnalysis()),
        "pyRiemann tangent space + logistic regression": on_matrices(TangentSpace(), LogisticRegression()),
        "filter-bank CSP": lambda split: _filter_bank_csp(bank, labels, split),
    }
    if find_spec("braindecode"):
        deciders["EEGNet"] = lambda split: _eegnet(_epochs(study, recordings, (4, 38)), study.sfreq, labels, split)
    return {
        name: float(np.concatenate([decide(split) == labels[split.test] for split in splits]).mean())
        for name, decide in deciders.items()
    }
