"""Writing the report of `inspect`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bci_stream.config import Config
from bci_stream.decoding.model import Model
from bci_stream.features.montage import motor_pair, scalp_place
from bci_stream.inspection import figures
from bci_stream.inspection.confounds import confound_warnings
from bci_stream.inspection.effects import difference, erd_maps, shown_channels, strongest
from bci_stream.inspection.epochs import BANDS, Epochs, band_power, cut_epochs, every_channel
from bci_stream.inspection.patterns import activation_patterns
from bci_stream.recordings.agreement import in_agreement
from bci_stream.recordings.recording import Recording
from bci_stream.reports import write_report
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import trial_spectra

log = logging.getLogger(__name__)

_STRENGTHS = ((0.3, "strongly"), (0.12, "clearly"), (0.0, "weakly"))
_AT_CHANCE = (
    "Check that the electrodes over C3 and C4 are good, and that the spectra below show a bump near 10 Hz. Ask the "
    "subject to feel the movement and not to picture it, such as squeezing a ball again and again. Record more "
    "trials with feedback. If imagery differs from rest, try a switch; or try one hand against the feet."
)


def opening(epochs: Epochs) -> list[str]:
    frequencies, decibels = epochs.during
    rhythms = (frequencies >= 8) & (frequencies <= 30)
    bands = [band_power(epochs.during, band) for band in BANDS.values()]
    names = [f"{name} ({low:g} to {high:g} Hz)" for name, (low, high) in BANDS.items()]
    names += [f"{frequency:.0f} Hz" for frequency in frequencies[rhythms]]
    values = np.dstack([*bands, decibels[:, :, rhythms]])
    label, peak = strongest(values, epochs.labels)
    if peak.p_value >= 0.05:
        verdict = f"The classes do not differ in their rhythms by more than chance would give (p = {peak.p_value:.2f})."
        return [verdict, *_sides(epochs), _AT_CHANCE]
    channel, own, side = epochs.ch_names[peak.place[0]], peak.of(values), epochs.labels == label
    gap = own[side].mean() - own[~side].mean()
    strength = next(word for least, word in _STRENGTHS if peak.r**2 >= least)
    other = epochs.classes[1] if len(epochs.classes) == 2 else "the other classes"
    chance = "p < 0.001" if peak.p_value < 0.001 else f"p = {peak.p_value:.2g}"
    lines = [
        f"The classes differ {strength}. The difference is largest at {channel} and {names[peak.place[1]]}, where the "
        f"power is {abs(gap):.1f} dB {'higher' if gap > 0 else 'lower'} for {epochs.classes[label]} than for {other} "
        f"(r² = {peak.r**2:.2f}; {chance}, allowing for all channels and frequencies)."
    ]
    if place := scalp_place(channel):
        is_motor = abs(place[0]) <= 1.5 and abs(place[1]) <= 3
        lines.append(
            f"{channel} lies over the motor areas, as it should."
            if is_motor
            else f"{channel} does not lie over the motor areas, so this may not be motor imagery."
        )
    return lines + _sides(epochs)


def _sides(epochs: Epochs) -> list[str]:
    """Whether each hand weakens the mu rhythm more on the opposite side, and how far it falls there."""
    pair = motor_pair(epochs.ch_names)
    if pair is None or not {"left", "right"} <= set(epochs.classes):
        return []
    mu = band_power(epochs.during, BANDS["mu"])[:, pair]
    hands = [epochs.labels == epochs.classes.index(hand) for hand in ("left", "right")]
    both, west, east = hands[0] | hands[1], epochs.ch_names[pair[0]], epochs.ch_names[pair[1]]
    _, peak = strongest((mu[:, :1] - mu[:, 1:])[both], hands[1][both].astype(int))
    if peak.p_value >= 0.05:
        lines = [f"The balance of the mu rhythm between {west} and {east} does not follow the hand."]
    elif peak.r > 0:
        lines = ["The mu rhythm is weaker on the side opposite the imagined hand: contralateral desynchronisation."]
    else:
        lines = ["The mu rhythm is weaker on the side of the imagined hand. Check whether the cap's sides are swapped."]
    if epochs.before is not None:
        change = mu - band_power(epochs.before, BANDS["mu"])[:, pair]
        left, right = (
            100 * (10 ** (change[hand, place].mean() / 10) - 1) for hand, place in zip(hands, (1, 0), strict=True)
        )
        lines.append(
            f"From before the cue, it changes by {left:+.0f}% at {east} for left, "
            f"and by {right:+.0f}% at {west} for right."
        )
    return lines


class Findings(NamedTuple):
    sentences: list[str]
    warnings: list[str]


def inspect_recordings(recordings: Sequence[Recording], path: Path, config: Config, model: Model | None) -> Findings:
    """The warnings are logged too."""
    recordings = [recording.with_classes(model.classes) for recording in recordings] if model else recordings
    recordings = in_agreement(recordings)
    data = SubjectData(recordings, every_channel(config))
    epochs = cut_epochs(data, recordings)
    sentences = opening(epochs)
    channels = shown_channels(epochs)
    if data.confounds:
        sources = " and from ".join(confound.source for confound in data.confounds)
        sentences.insert(1, f"But no difference here need be imagery: the class can also be told from {sources}.")
    findings = Findings(sentences, [*(confound.warning for confound in data.confounds), *confound_warnings(epochs)])
    for warning in findings.warnings:
        log.warning(warning)
    powers = np.stack([band_power(epochs.during, band) for band in BANDS.values()], axis=1)
    differences = np.array([difference(powers, side)[0] for _, side in epochs.contrasts])
    spectra = trial_spectra(data)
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
