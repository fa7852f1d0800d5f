"""Stored recordings through the feature extractor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.intake import Intake
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames, as_chunk
from bci_stream.features.meter import N_MEASURES, Meter
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

_BLOCK_FEATURES = 2**20


def recording_frames(extractor: FeatureExtractor, recording: Recording) -> Iterator[Frames]:
    """The frames of a recording that has the extractor's channels and rate, a bounded number at a time."""
    for after_break, block in recording.blocks(_block_size(extractor)):
        if after_break:
            extractor.restart()
        yield extractor.push(block)


def decoder_frames(intake: Intake, recording: Recording, meter: Meter | None) -> tuple[Frames, FloatArray]:
    """The frames that a Decoder sees, which bridges short gaps and resamples; and the meter's blocks, if one is given.

    Both count samples at the extractor's rate.
    """
    losses = {loss.sample + loss.lateness: loss for loss in recording.losses}
    cuts, first = set(recording.cuts), 0
    frames: list[Frames] = []
    measures: list[FloatArray] = [np.empty((0, N_MEASURES, len(recording.ch_names)))]
    intake.followers += [meter] if meter else []
    for _, block in replace(recording, breaks=[*cuts, *losses]).blocks(_block_size(intake.extractor)):
        if first in cuts:
            intake.restart()
        if first in losses:
            intake.lose(losses[first])
        samples = intake.push(as_chunk(block, block.shape[1]))
        frames.append(intake.extractor.push(samples))
        if meter:
            measures.append(meter.push(samples))
        first += len(block)
    return Frames.joined(frames), np.concatenate(measures)


def _block_size(extractor: FeatureExtractor) -> int:
    return extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)


def no_frames_error(recording: Recording, extractor: FeatureExtractor) -> BciStreamError:
    empty = np.array(recording.ch_names)[~np.isfinite(recording.read(0, 2**14)).any(axis=0)].tolist()
    advice = f"{name_list(empty)} has no samples: list the other channels under [conditioning] in a config."
    return BciStreamError(
        f"{recording.name} has no unbroken stretch as long as the window, {extractor.window / extractor.sfreq:g} s. "
        + (advice if empty else "Use a shorter window.")
    )
