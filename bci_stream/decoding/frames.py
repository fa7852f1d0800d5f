"""Stored recordings through the feature extractor."""

from collections.abc import Iterator

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list

_BLOCK_FEATURES = 2**20


def recording_frames(extractor: FeatureExtractor, recording: Recording) -> Iterator[Frames]:
    """The frames of a recording that has the extractor's channels, a bounded number at a time."""
    size = extractor.hop * (_BLOCK_FEATURES // len(extractor.feature_names) + 1)
    for after_break, block in recording.blocks(size):
        if after_break:
            extractor.restart()
        yield extractor.push(block)


def no_frames_error(recording: Recording, extractor: FeatureExtractor) -> BciStreamError:
    empty = np.array(recording.ch_names)[~np.isfinite(recording.read(0, 2**14)).any(axis=0)].tolist()
    advice = f"{name_list(empty)} has no samples: list the other channels under [conditioning] in a config."
    return BciStreamError(
        f"{recording.name} has no unbroken stretch as long as the window, {extractor.window / recording.sfreq:g} s. "
        + (advice if empty else "Use a shorter window.")
    )
