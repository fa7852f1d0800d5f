"""The part of the report of `inspect` that shows one subject's response to the cues."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from bci_stream.config import Config
from bci_stream.decoding.model import Model
from bci_stream.features.montage import motor_pair, scalp_place
from bci_stream.inspection import figures
from bci_stream.inspection.claims import p_in_words
from bci_stream.inspection.confounds import confound_warnings
from bci_stream.inspection.effects import erd_maps, power_changes, shown_channels, strongest
from bci_stream.inspection.epochs import BANDS, Epochs, band_power, cut_epochs, every_channel
from bci_stream.inspection.feature_figures import spectra_figure
from bci_stream.inspection.heads import Head
from bci_stream.inspection.patterns import activation_patterns
from bci_stream.inspection.statistics import Sample
from bci_stream.recordings.agreement import in_agreement
from bci_stream.recordings.recording import Recording
from bci_stream.reports import Exhibits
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
        return [verdict, *_sides(epochs), *([_AT_CHANCE] if epochs.is_imagery else ())]
    channel, own, side = epochs.ch_names[peak.place[0]], peak.of(values), epochs.labels == label
    gap = own[side].mean() - own[~side].mean()
    strength = next(word for least, word in _STRENGTHS if peak.r**2 >= least)
    other = epochs.classes[1] if len(epochs.classes) == 2 else "the other classes"
    lines = [
        f"The classes differ {strength}. The difference is largest at {channel} and {names[peak.place[1]]}, where the "
        f"power is {abs(gap):.1f} dB {'higher' if gap > 0 else 'lower'} for {epochs.classes[label]} than for {other} "
        f"(r² = {peak.r**2:.2f}; {p_in_words(peak.p_value)}, allowing for all channels and frequencies)."
    ]
    if epochs.is_imagery and (place := scalp_place(channel)):
        is_motor = abs(place[0]) <= 1.5 and abs(place[1]) <= 3
        lines.append(
            f"{channel} lies over the motor areas, as it should."
            if is_motor
            else f"{channel} does not lie over the motor areas, so this may not be motor imagery."
        )
    return lines + _sides(epochs)


def _sides(epochs: Epochs) -> list[str]:
    """Say whether each hand weakens the mu rhythm more on the opposite side, and whether it falls there at all."""
    pair = motor_pair(epochs.ch_names)
    if pair is None or not {"left", "right"} <= set(epochs.classes):
        return []
    west, east = (epochs.ch_names[index] for index in pair)
    left, right = map(epochs.classes.index, ("left", "right"))
    is_hand = np.isin(epochs.labels, (left, right))
    mu = band_power(epochs.during, BANDS["mu"])[is_hand]
    _, peak = strongest(mu[:, [pair[0]]] - mu[:, [pair[1]]], (epochs.labels[is_hand] == right).astype(int))
    changes = power_changes(epochs)
    opposite = () if changes is None else (changes[left, 0, pair[1]], changes[right, 0, pair[0]])
    lateral = "The mu rhythm is weaker on the side opposite the imagined hand"
    if peak.p_value >= 0.05:
        lines = [f"The balance of the mu rhythm between {west} and {east} does not follow the hand."]
    elif peak.r < 0:
        lines = ["The mu rhythm is weaker on the side of the imagined hand. Check whether the cap's sides are swapped."]
    elif not opposite:
        lines = [f"{lateral}. Whether it falls there cannot be told without time before the cue."]
    elif max(opposite) < 0:
        lines = [f"{lateral}, and falls there: contralateral desynchronisation."]
    else:
        lines = [f"{lateral}, but it does not fall there for both hands."]
    if opposite:
        lines.append(
            f"From before the cue, its mean power changes by {opposite[0]:+.0f}% at {east} for left, "
            f"and by {opposite[1]:+.0f}% at {west} for right."
        )
    return lines


class _Facts(NamedTuple):
    files: list[str]
    counts: dict[str, int]
    n_channels: int
    unplaced: list[str]
    reference: str
    lead: float
    seconds: float
    is_imagery: bool


class CuedSection(NamedTuple):
    """Holds what the page shows of one subject."""

    sentences: list[str]
    warnings: list[str]
    facts: _Facts
    changes: pd.DataFrame
    """The change of power for each class, channel and band."""
    shown_changes: dict[str, dict[str, float]]
    erd: Markup
    r_squared: Markup
    scalp: Markup
    spectra: Markup
    multifractal: Markup | None
    patterns: Markup | None
    loudest: str

    @property
    def summary(self) -> str:
        """The findings without the advice, which would be the same for many subjects."""
        return " ".join(sentence for sentence in self.sentences if sentence != _AT_CHANCE)


def cued_section(
    recordings: Sequence[Recording],
    config: Config,
    model: Model | None,
    exhibits: Exhibits,
    name: str,
    has_spectra: bool,
) -> CuedSection:
    """The warnings are logged too. `name` is the subject's, if the report has several."""
    recordings = in_agreement(recordings)
    data = SubjectData(recordings, every_channel(config))
    epochs = cut_epochs(data, recordings)
    sentences = opening(epochs)
    if data.confounds:
        sources = " and from ".join(confound.source for confound in data.confounds)
        sentences.insert(1, f"But no difference here need be the brain's: the class can also be told from {sources}.")
    warnings = [*(confound.warning for confound in data.confounds), *confound_warnings(epochs)]
    for warning in warnings:
        log.warning(f"Subject {name}: {warning}" if name else warning)

    def show(title: str, figure: Figure | None, description: str) -> Markup:
        return exhibits.figure(f"{name} {title}", figure, description) if figure else Markup()

    head = Head(epochs.ch_names)
    channels = shown_channels(epochs)
    shown = [epochs.ch_names[index] for index in channels]
    powers = np.stack([band_power(epochs.during, band) for band in BANDS.values()], axis=1)
    differences = np.array([powers[side].mean(axis=0) - powers[~side].mean(axis=0) for _, side in epochs.contrasts])
    scalp = figures.channel_figure(differences, [title for title, _ in epochs.contrasts], head, "Difference (dB)")
    patterns, loudest = _patterns(model, recordings, epochs, head) if model else (None, "")
    changes = _changes_table(epochs, name or Path(recordings[0].name).stem)
    by_class = changes[changes["channel"].isin(shown)].groupby("class", sort=False)
    return CuedSection(
        sentences=sentences,
        warnings=warnings,
        facts=_facts(recordings, epochs, head),
        changes=changes,
        shown_changes={
            str(label): dict(zip(rows["band"] + ", " + rows["channel"], rows["percent"], strict=True))
            for label, rows in by_class
        },
        erd=show("erd", figures.erd_figure(erd_maps(epochs, channels), epochs, channels), "ERD and ERS per class"),
        r_squared=show("r squared", figures.r_squared_figure(epochs), "Signed r squared by channel and frequency"),
        scalp=show("rhythms", scalp, "Mu and beta differences by channel"),
        spectra=show("power spectra", figures.power_figure(epochs, channels), "Spectra per class"),
        multifractal=show("multifractal spectra", _spectra(data, channels) if has_spectra else None, "Both spectra"),
        patterns=show("patterns", patterns, "The model's spatial patterns"),
        loudest=loudest,
    )


def _facts(recordings: Sequence[Recording], epochs: Epochs, head: Head) -> _Facts:
    return _Facts(
        files=[Path(recording.name).name for recording in recordings],
        counts=dict(zip(epochs.classes, np.bincount(epochs.labels).tolist(), strict=True)),
        n_channels=len(epochs.ch_names),
        unplaced=head.unplaced,
        reference=epochs.reference,
        lead=epochs.lead,
        seconds=epochs.times[-1] + 1 / epochs.sfreq,
        is_imagery=epochs.is_imagery,
    )


def _changes_table(epochs: Epochs, subject: str) -> pd.DataFrame:
    changes = power_changes(epochs)
    rows = [
        (subject, epochs.classes[label], epochs.ch_names[channel], list(BANDS)[band], percent)
        for (label, band, channel), percent in np.ndenumerate(np.empty(0) if changes is None else changes)
    ]
    return pd.DataFrame(rows, columns=["subject", "class", "channel", "band", "percent"])


def _spectra(data: SubjectData, channels: list[int]) -> Figure | None:
    if (found := trial_spectra(data)) is None:
        return None
    trials = Sample(np.arange(len(found.labels)), found.labels, np.zeros_like(found.labels), len(data.classes))
    names = [found.ch_names[index] for index in channels]
    return spectra_figure(found.values[:, :, channels].astype(float), trials, data.classes, names)


def _patterns(model: Model, recordings: Sequence[Recording], epochs: Epochs, head: Head) -> tuple[Figure, str]:
    """Return the figure, and where the pattern is strongest. Of two classes, one's pattern is the other's negative."""
    patterns = activation_patterns(model, recordings, epochs)[: 1 if len(model.classes) == 2 else None]
    _, band, channel = np.unravel_index(np.abs(patterns).argmax(), patterns.shape)
    titles = [f"towards {label}" for label in model.classes[: len(patterns)]]
    where = f"the {list(BANDS)[band]} rhythm at {epochs.ch_names[channel]}"
    return figures.channel_figure(patterns, titles, head, "Change in power (dB)"), where
