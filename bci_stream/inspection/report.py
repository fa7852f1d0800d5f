"""Writing the report of `inspect`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bci_stream.config import Config
from bci_stream.decoding.model import Model
from bci_stream.inspection import figures
from bci_stream.inspection.confounds import confound_warnings
from bci_stream.inspection.effects import difference, erd_maps, shown_channels
from bci_stream.inspection.epochs import BANDS, Epochs, band_power, cut_epochs, every_channel
from bci_stream.inspection.patterns import activation_patterns
from bci_stream.inspection.summary import opening
from bci_stream.recordings.agreement import in_agreement
from bci_stream.recordings.recording import Recording
from bci_stream.reports import write_report
from bci_stream.training.study import Study
from bci_stream.training.trainer import trial_spectra

log = logging.getLogger(__name__)


class Findings(NamedTuple):
    sentences: list[str]
    warnings: list[str]


def inspect_recordings(recordings: Sequence[Recording], path: Path, config: Config, model: Model | None) -> Findings:
    """The warnings are logged too."""
    recordings = [recording.with_classes(model.classes) for recording in recordings] if model else recordings
    recordings = in_agreement(recordings)
    study = Study(recordings, every_channel(config))
    epochs = cut_epochs(study, recordings)
    sentences, channels = opening(epochs), shown_channels(epochs)
    if study.confounds:
        sources = " and from ".join(confound.source for confound in study.confounds)
        sentences.insert(1, f"But no difference here need be imagery: the class can also be told from {sources}.")
    findings = Findings(sentences, [*(confound.warning for confound in study.confounds), *confound_warnings(epochs)])
    for warning in findings.warnings:
        log.warning(warning)
    powers = np.stack([band_power(epochs.during, band) for band in BANDS.values()], axis=1)
    differences = np.array([difference(powers, side)[0] for _, side in epochs.contrasts])
    spectra = trial_spectra(study)
    patterns, loudest = _patterns(model, recordings, epochs) if model else (None, "")
    write_report(
        path,
        "inspection.html",
        findings=findings,
        files=[Path(recording.name).name for recording in recordings],
        counts=dict(zip(epochs.classes, np.bincount(epochs.labels).tolist(), strict=True)),
        epochs=epochs,
        erd=figures.erd_figure(erd_maps(epochs, channels), epochs, channels),
        r_squared=figures.r_squared_figure(epochs),
        scalp=figures.channel_figure(differences, [title for title, _ in epochs.contrasts], epochs, "Difference (dB)"),
        unplaced=[name for name, (x, _) in zip(epochs.ch_names, epochs.positions, strict=True) if np.isnan(x)],
        spectra=figures.spectra_figure(epochs, channels),
        multifractal=spectra and figures.multifractal_figure(spectra.values, spectra.labels, epochs, channels),
        patterns=patterns,
        loudest=loudest,
    )
    return findings


def _patterns(model: Model, recordings: Sequence[Recording], epochs: Epochs) -> tuple[Figure, str]:
    """The figure, and where the pattern is strongest. Of two classes, one's pattern is the other's negative."""
    patterns = activation_patterns(model, recordings, epochs)[: 1 if len(model.classes) == 2 else None]
    _, band, channel = np.unravel_index(np.abs(patterns).argmax(), patterns.shape)
    titles = [f"towards {label}" for label in model.classes[: len(patterns)]]
    where = f"the {list(BANDS)[band]} rhythm at {epochs.ch_names[channel]}"
    return figures.channel_figure(patterns, titles, epochs, "Change in power (dB)"), where
