"""Stored recordings through the feature extractor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bci_stream.decoding.intake import Intake
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

_BLOCK_FEATURES = 2**20


def recording_frames(extractor: FeatureExtractor, recording: Recording) -> Iterator[Frames]:
    """The frames of a recording that has the extractor's channels and rate, a bounded number at a time."""
    for after_break, block in recording.blocks(_block_size(extractor)):
        if after_break:
            extractor.restart()
        yield extractor.push(block)


def decoder_frames(intake: Intake, recording: Recording) -> Frames:
    """The frames that a Decoder sees, which bridges short gaps and resamples. They count samples at its rate."""
    losses = {loss.sample + loss.lateness: loss for loss in recording.losses}
    cuts, parts, first = set(recording.cuts), [], 0
    for _, block in replace(recording, breaks=[*cuts, *losses]).blocks(_block_size(intake.extractor)):
        if first in cuts:
            intake.restart()
        if first in losses:
            intake.lose(losses[first])
        parts.append(intake.extractor.push(intake.push(block)))
        first += len(block)
    return Frames.joined(parts)


def _block_size(extractor: FeatureExtractor) -> int:
    return extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)


def no_frames_error(recording: Recording, extractor: FeatureExtractor) -> BciStreamError:
    empty = np.array(recording.ch_names)[~np.isfinite(recording.read(0, 2**14)).any(axis=0)].tolist()
    advice = f"{name_list(empty)} has no samples: list the other channels under [conditioning] in a config."
    return BciStreamError(
        f"{recording.name} has no unbroken stretch as long as the window, {extractor.window / extractor.sfreq:g} s. "
        + (advice if empty else "Use a shorter window.")
    )
