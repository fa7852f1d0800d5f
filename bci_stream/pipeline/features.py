"""The feature pipeline: samples and events in, and frames with their quality and their trials out."""

import logging
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.families import plug_ins
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.features.quality import OPEN, SignalQuality
from bci_stream.features.recentring import RECENTRED, UNCENTRED, OnlineAligner
from bci_stream.limits import is_same_rate
from bci_stream.pipeline.band_signal import SIGNAL, BandSignal
from bci_stream.pipeline.base import Listener, Pipeline
from bci_stream.pipeline.frames import FeatureFrames, FrameBatch
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

log = logging.getLogger(__name__)

_BLOCK_FEATURES = 2**20
"""A recording is played in blocks that give about this many values, which bounds the memory."""
_NO_TRIAL = np.array([-1])
_Sets = dict[str, Float32Array]


class FeaturePipeline(Pipeline[FrameBatch]):
    """Fills gaps, resamples, judges the signal's quality, extracts the features, and aligns them for drift.

    The signal has `ch_names` at `sfreq`, and the extractor's channels are found among them. `feature_sets` are those
    that a decoder's parts read: any of the config's, RECENTRED, UNCENTRED and SIGNAL. `bounds` are the gate's, from a
    calibration. Without them, the signal's first seconds give them.
    """

    def __init__(
        self,
        extractor: FeatureExtractor,
        sfreq: float,
        ch_names: Sequence[str],
        feature_sets: Collection[str] = (),
        bounds: FloatArray | None = None,
        source: str = "the signal",
        warns: bool = True,
    ) -> None:
        config = extractor.config
        super().__init__(sfreq, ch_names, extractor.ch_names, extractor.sfreq, config, source)
        self.window = round(extractor.window / extractor.sfreq * sfreq)
        self.extractor = extractor
        extractor.rewind()
        self.quality = SignalQuality(
            extractor.sfreq, extractor.ch_names, config.conditioning.channels, bounds, config.rescale
        )
        self._columns = {
            name: _as_slice(extractor.columns(name)) for name in feature_sets if name in config.feature_sets
        }
        # A plug-in's value may be missing, and classifiers need a number.
        self._plug_ins = plug_ins(self._columns) if plug_ins(config.features) else []
        self._aligner = OnlineAligner(extractor) if {RECENTRED, UNCENTRED} & set(feature_sets) else None
        self._band = None
        if SIGNAL in feature_sets:
            self._band = BandSignal(config.epoch_band, extractor.sfreq, len(extractor.ch_names), extractor.hop)
        self._gain = 1.0
        self._warns = warns
        self._warned_of = np.zeros(len(extractor.ch_names), bool)
        # Computing on no samples loads the kernels before the first real one comes.
        self._compute(np.empty((0, len(extractor.ch_names)), np.float32))

    def play(self, recording: Recording, listener: Listener | None = None, most: int = 2**14) -> Iterator[FrameBatch]:
        n_hops = _BLOCK_FEATURES // len(self.extractor.feature_names) + 1
        return super().play(recording, listener, min(most, n_hops * self.extractor.hop))

    def made_up_frame(self) -> FrameBatch:
        """Return one frame of zeros, on which a decoder can load its kernels."""
        frames = Frames(np.zeros((1, len(self.extractor.feature_names)), np.float32), np.zeros(1, int))
        recentred = np.zeros((2, 1, self._aligner.space.size if self._aligner else 0), np.float32)
        signal = np.zeros((1, self.extractor.hop * len(self.extractor.ch_names)), np.float32)
        return self._batch(frames, {RECENTRED: recentred[0], UNCENTRED: recentred[1], SIGNAL: signal}, np.full(1, OPEN))

    def no_frames_error(self, recording: Recording) -> BciStreamError:
        """Say why a recording has given no frame."""
        empty = np.array(recording.ch_names)[~np.isfinite(recording.read(0, 2**14)).any(axis=0)].tolist()
        advice = f"{name_list(empty)} has no samples: list the other channels under [conditioning] in a config."
        seconds = self.extractor.window / self.extractor.sfreq
        return BciStreamError(
            f"{recording.name} has no unbroken stretch as long as the window, {seconds:g} s. "
            + (advice if empty else "Use a shorter window.")
        )

    def _restart_stages(self) -> None:
        self.extractor.restart()
        self.quality.restart()
        if self._band:
            self._band.restart()
        if self._aligner:
            self._aligner.restart()

    def _compute(self, samples: Float32Array) -> FrameBatch:
        first = self.extractor.n_samples
        changes = self.quality.push(samples)
        if self.quality.has_dead_channel and self._warns:
            self._warn_of_dead_channels()
        frames, sets = self._extract_across(changes, samples, first) if changes else self._extract(samples)
        return self._batch(frames, sets, self.quality.verdicts_at(frames.samples))

    def _batch(self, frames: Frames, sets: _Sets, verdicts: IntArray) -> FrameBatch:
        """Give the frames their trials. No event lies among them, so they are in the latest trial or after it."""
        sets |= {name: frames.values[:, columns].copy() for name, columns in self._columns.items()}
        for name in self._plug_ins:
            np.nan_to_num(sets[name], copy=False)
        values = frames.values
        if values.shape[1] > len(self.extractor.feature_names):
            values = values[:, : len(self.extractor.feature_names)].copy()
        samples = self.at_signal_rate(frames.samples)
        cues = _NO_TRIAL.repeat(len(samples))
        by_set = FeatureFrames(sets, frames.samples, cues, verdicts.astype(bool))
        batch = FrameBatch(values, samples, verdicts, cues.copy(), cues.copy(), by_set)
        if self.tracker.trials and len(samples) and (trial := self.tracker.trials[-1]).stop > samples.item(0):
            inside = slice(samples.searchsorted(trial.stop))
            batch.trials[inside] = trial.number
            batch.cue_samples[inside] = trial.start
            cues[inside] = self.at_target_rate(trial.start)
        return batch

    def _extract(self, samples: Float32Array) -> tuple[Frames, _Sets]:
        """Return the frames, and the sets that only a decoder reads."""
        if self._gain != 1:
            samples = samples / np.float32(self._gain)
        frames = self.extractor.push(samples)
        sets = {}
        if self._aligner:
            recentred = self._aligner.push(samples, frames.values)
            sets = {RECENTRED: recentred[0], UNCENTRED: recentred[1]}
        if self._band:
            sets[SIGNAL] = self._band.push(samples, frames.samples - (self.extractor.n_samples - len(samples)))
        return frames, sets

    def _extract_across(self, changes: dict[int, float], samples: Float32Array, first: int) -> tuple[Frames, _Sets]:
        """The features begin anew at each change of gain."""
        before, *parts = np.split(samples, [sample - first for sample in changes])
        found = [self._extract(before)]
        for (sample, self._gain), part in zip(changes.items(), parts, strict=True):
            if self._warns:
                log.warning(
                    f"After {sample / self.extractor.sfreq:.0f} s, all channels have {self._gain:.2g} times the usual "
                    "amplitude, in every band alike. That is a change of scale, such as the amplifier's gain or unit, "
                    "and it is taken out from here on."
                )
            self.extractor.restart()
            if self._aligner:
                self._aligner.restart()
                self._aligner.forget()
            found.append(self._extract(part))
        sets = {name: np.concatenate([own[name] for _, own in found]) for name in found[0][1]}
        return Frames.joined([frames for frames, _ in found]), sets

    def _warn_of_dead_channels(self) -> None:
        if (new := self.quality.have_died() & ~self._warned_of).any():
            self._warned_of |= new
            log.warning(
                f"Flat or missing: {name_list(np.array(self.extractor.ch_names)[new].tolist())}. While that lasts, "
                "its features are missing, and a decoder's decisions unreliable. Mend the electrode, or leave it out."
            )


def _as_slice(columns: IntArray) -> slice | IntArray:
    """Return a slice, which is much quicker, if the indices are consecutive, and else the indices."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if np.all(np.diff(columns) == 1) else columns


def check_bands(extractor: FeatureExtractor, sfreq: float, owner: str) -> None:
    """Refuse a rate too low for the extractor's bands, and warn of one that holds only part of its finest level."""
    if sfreq > extractor.sfreq or is_same_rate(extractor.sfreq, sfreq):
        return
    needed = [high for bands in extractor.config.measured_bands.values() for _, high in bands]
    if extractor.config.pipelines:
        needed.append(extractor.config.epoch_band[1])
    finest = extractor.sfreq / 2 ** extractor.leaders.levels.fitted[0] if extractor.leaders else 0
    if sfreq / 2 <= (highest := max([*needed, finest / 2])):
        raise BciStreamError(
            f"The sampling rate of {owner} is {sfreq:g} Hz, but the model's bands reach {highest:g} Hz and need a "
            f"rate above {2 * highest:g} Hz. Record at a higher rate, or train a model at this one."
        )
    if sfreq / 2 < 0.9 * finest:
        log.warning(
            f"At {sfreq:g} Hz, {owner} lacks the frequencies from {sfreq / 2:g} to {finest:g} Hz, which the model's "
            "wavelet features were trained with. Those will be less reliable."
        )
