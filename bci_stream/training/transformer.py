"""Our features as a scikit-learn transformer, for pipelines, grid searches and MOABB."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import FloatArray
from bci_stream.config import Config, load_config
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.limits import check_rate
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import find_channels, numbered_names


class TrialFeatures(TransformerMixin, BaseEstimator):
    """From trials to a row each: the mean of the trial's frames.

    Takes MNE Epochs, or an array (n_trials, n_channels, n_samples) in `unit` together with `sfreq`.
    `config` is a preset's name, a path or a Config; `features` and `window` override its keys.
    """

    def __init__(
        self,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        config: str | Path | Config = "default",
        features: Sequence[str] | None = None,
        window: float | None = None,
        unit: str = "uV",
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.config = config
        self.features = features
        self.window = window
        self.unit = unit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Notes the rate and the channels. Nothing is learned from the signal."""
        _, self.sfreq_, self.ch_names_ = self._trials(X)
        overrides = {"features": self.features, "window": self.window}
        self.config_ = load_config(self.config, **{key: value for key, value in overrides.items() if value is not None})
        self.feature_names_ = FeatureExtractor(self.sfreq_, self.ch_names_, self.config_).feature_names
        return self

    def transform(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        trials, sfreq, ch_names = self._trials(X)
        check_rate(self.sfreq_, "the trials given to fit", sfreq, "these trials")
        picks = find_channels(self.ch_names_, ch_names, "the trials")
        extractor = FeatureExtractor(self.sfreq_, self.ch_names_, self.config_)
        rows = np.empty((len(trials), len(self.feature_names_)))
        for number, trial in enumerate(trials):
            # Padding with a gap starts every trial at the same place in a hop, so its neighbours do not matter.
            extractor.push(np.full((-extractor.n_samples % extractor.hop, len(picks)), np.nan))
            extractor.restart()
            frames = extractor.push(trial[picks].T)
            if not len(frames):
                raise BciStreamError(
                    f"Trial {number} has no unbroken {extractor.window / sfreq:g} s. Set a shorter window."
                )
            rows[number] = frames.values.mean(axis=0, dtype=float)
        return rows

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        check_is_fitted(self)
        return np.array(self.feature_names_, object)

    def _trials(self, X: Any) -> tuple[FloatArray, float, list[str]]:
        # scikit-learn's splitters hand Epochs on as a list of single epochs.
        parts = X if isinstance(X, list | tuple) and len(X) else [X]
        if hasattr(parts[0], "get_data"):
            info = parts[0].info
            picks = [index for index, kind in enumerate(info.get_channel_types()) if kind == "eeg"]
            volts = np.concatenate([part.get_data(picks, verbose="error") for part in parts])
            return volts * 1e6, info["sfreq"], [info["ch_names"][index] for index in picks]
        trials = np.asarray(X, float)
        if trials.ndim != 3:
            raise BciStreamError(f"Trials must have the shape (n_trials, n_channels, n_samples), not {trials.shape}.")
        if self.sfreq is None:
            raise BciStreamError("An array does not state its rate. Give TrialFeatures(sfreq=...), or MNE Epochs.")
        names = numbered_names(trials.shape[1]) if self.ch_names is None else list(self.ch_names)
        if len(names) != trials.shape[1]:
            raise BciStreamError(f"There are {len(names)} channel names for trials of {trials.shape[1]} channels.")
        return trials * ReadOptions(unit=self.unit).scale(), self.sfreq, names
