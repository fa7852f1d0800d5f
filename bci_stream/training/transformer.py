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
from bci_stream.features.extractor import FeatureExtractor, own_extractor
from bci_stream.limits import check_rate
from bci_stream.pipeline.features import FeaturePipeline
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.channels import channel_key, find_channels, name_list, numbered_names
from bci_stream.signals.units import change_of_unit, step_size, unit_correction

_SCALES = {"eeg": 1e6, "csd": 1e3}
_JUDGED_TRIALS = 8  # The unit is judged on about so many trials.


class TrialFeatures(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from trials to a row each: the mean of the trial's frames.

    Args:
        sfreq: The rate of an array, in Hz. MNE Epochs state their own rate, channels and unit.
        ch_names: The channels of an array. By default they are numbered.
        config: A `Config`, a preset's name, or the path of a TOML file.
        features: Feature sets in place of the config's, such as `["bandpower"]`.
        window: Seconds, in place of the config's.
        unit: That of an array: "V", "mV", "uV", "nV", or microvolts per count.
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the rate, the channels and the signal's size, by which `transform` tells another unit.

        Args:
            X: MNE Epochs, or an array `(n_trials, n_channels, n_samples)` in `unit`.
            y: Not used.

        Returns:
            This transformer.

        Raises:
            BciStreamError: If an array has another shape or no `sfreq`, or the config does not suit the signal.
        """
        trials, self.sfreq_, self.ch_names_ = self._trials(X)
        factor = unit_correction(_excerpt(trials), "The array given to fit") if self.unit == "uV" else 1.0
        self.step_size_ = factor * step_size(_excerpt(trials))
        overrides = {"features": self.features, "window": self.window}
        self.config_ = load_config(self.config, **{key: value for key, value in overrides.items() if value is not None})
        self.feature_names_ = FeatureExtractor(self.sfreq_, self.ch_names_, self.config_).feature_names
        return self

    def transform(self, X: Any) -> FloatArray:
        """Compute each trial's features.

        Args:
            X: Trials as for `fit`, with the same rate and channels.

        Returns:
            `(n_trials, n_features)`. A plug-in that gave no finite value in a trial has NaN there.

        Raises:
            BciStreamError: If the rate or the channels differ from those of `fit`, or a trial is shorter than the
                window.
        """
        check_is_fitted(self)
        trials, sfreq, ch_names = self._trials(X)
        check_rate(self.sfreq_, "the trials given to fit", sfreq, "these trials")
        # An array's names come from the parameters, and need not be what Epochs gave to fit.
        if not _are_epochs(X) and list(map(channel_key, ch_names)) != list(map(channel_key, self.ch_names_)):
            raise BciStreamError(
                f"The trials given to fit had the channels {name_list(self.ch_names_)}, and this array is taken to "
                f"have {name_list(ch_names)}. Give the same kind of input to both, or ch_names in the array's order."
            )
        picks = find_channels(self.ch_names_, ch_names, "the trials")
        size = step_size(_excerpt(trials)[:, picks])
        usual = getattr(self, "step_size_", 0.0)
        factor = change_of_unit(size, usual, "these trials", "those given to fit")
        extractor = own_extractor(self.sfreq_, self.ch_names_, self.config_)
        rows = np.empty((len(trials), len(self.feature_names_)))
        for number, trial in enumerate(trials):
            # Each trial has a pipeline of its own, so that its row does not depend on its neighbours.
            (frames,) = FeaturePipeline(extractor, self.sfreq_, self.ch_names_, warns=False).push(
                factor * trial[picks].T
            )
            if not len(frames):
                raise BciStreamError(
                    f"Trial {number} has no unbroken {extractor.window / sfreq:g} s. Set a shorter window."
                )
            rows[number] = np.ma.masked_invalid(frames.values).mean(axis=0, dtype=float).filled(np.nan)
        return rows

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name the columns that `transform` gives. It must have been fitted.

        Args:
            input_features: Not used.

        Returns:
            `(n_features,)` strings, such as "bandpower/C3/8-11".
        """
        check_is_fitted(self)
        return np.array(self.feature_names_, object)

    def _trials(self, X: Any) -> tuple[FloatArray, float, list[str]]:
        if _are_epochs(X):
            parts = X if isinstance(X, list | tuple) else [X]
            kinds = dict(zip(parts[0].ch_names, parts[0].get_channel_types(), strict=True))
            if not (names := [name for name, kind in kinds.items() if kind in _SCALES]):
                raise BciStreamError("These Epochs hold no EEG channel.")
            for part in parts:
                check_rate(parts[0].info["sfreq"], "the first epochs", part.info["sfreq"], "later ones")
            data = [part.get_data(find_channels(names, part.ch_names, "one part"), verbose="error") for part in parts]
            return np.concatenate(data) * [[_SCALES[kinds[name]]] for name in names], parts[0].info["sfreq"], names
        trials = np.asarray(X, float)
        if trials.ndim != 3:
            raise BciStreamError(f"Trials must have the shape (n_trials, n_channels, n_samples), not {trials.shape}.")
        if self.sfreq is None:
            raise BciStreamError("An array does not state its rate. Give TrialFeatures(sfreq=...), or MNE Epochs.")
        names = numbered_names(trials.shape[1]) if self.ch_names is None else list(self.ch_names)
        if len(names) != trials.shape[1]:
            raise BciStreamError(f"There are {len(names)} channel names for trials of {trials.shape[1]} channels.")
        return trials * ReadOptions(unit=self.unit).scale(), self.sfreq, names


def _are_epochs(X: Any) -> bool:
    """Return whether these are MNE Epochs. scikit-learn's splitters hand Epochs on as a list of single epochs."""
    return hasattr(X[0] if isinstance(X, list | tuple) and len(X) else X, "get_data")


def _excerpt(trials: FloatArray) -> FloatArray:
    """Return some of the trials end to end: (n_samples, n_channels)."""
    return trials[:: len(trials) // _JUDGED_TRIALS + 1].transpose(0, 2, 1).reshape(-1, trials.shape[1])
