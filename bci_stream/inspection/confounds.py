"""Ways in which the classes can differ that are not motor imagery."""

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.inspection.effects import strongest
from bci_stream.inspection.epochs import BANDS, Epochs, band_power
from bci_stream.recordings.positions import head_positions
from bci_stream.signals.channels import channel_key

# Three warnings at this level, each over all its channels, are false about once in a hundred reports.
_LEVEL = 0.003
_FRONTAL = 0.3
# In microvolts. Away from the eyes, the brain's own slow potentials can reach the smaller size.
_EYE_SIZE = 5.0
_EYE_SIZE_ELSEWHERE = 12.0
_MUSCLE_BAND, _MUSCLE_DECIBELS, _FILTERED_OUT = (35.0, 95.0), 1.0, -25.0


def _difference(values: FloatArray, epochs: Epochs) -> tuple[int, float] | None:
    """Of (n_trials, n_channels, ...): the channel in which the classes differ most, and by how much, if they do."""
    label, peak = strongest(values, epochs.labels)
    own = peak.of(values)
    side = epochs.labels == label
    return (peak.place[0], abs(float(np.median(own[side]) - np.median(own[~side])))) if peak.p_value < _LEVEL else None


def eye_warning(epochs: Epochs) -> str | None:
    """A gaze to one side shifts the potential near the eyes for as long as it lasts. Medians ignore blinks."""
    names = list(epochs.as_recorded)
    forward = head_positions(names)[:, 1]
    near = [name for name, y in zip(names, forward, strict=True) if y > _FRONTAL or "eog" in channel_key(name)]
    traces = {name: epochs.as_recorded[name] for name in near or names}
    if len(traces) > 2:  # What all share is mostly drift, and hides a difference between the sides.
        common = np.median(list(traces.values()), axis=0)
        traces |= {f"{name} (against its neighbours)": trace - common for name, trace in traces.items()}
    samples = np.stack(list(traces.values()), axis=1)
    times = epochs.times
    start = np.median(samples[:, :, (times >= -1) & (times < (0 if epochs.lead else 0.15))], axis=2)
    spans = [(times >= first) & (times < end) for first, end in ((0.25, 1), (1, 2), (0.25, np.inf))]
    shifts = np.stack([np.median(samples[:, :, span], axis=2) - start for span in spans if span.any()], axis=2)
    found = _difference(shifts, epochs)
    if found is None or found[1] < (_EYE_SIZE if near else _EYE_SIZE_ELSEWHERE):
        return None
    shift = f"{list(traces)[found[0]]} shifts by {found[1]:.0f} µV between them"
    if not epochs.is_imagery:
        return f"The classes differ in their slowest waves: {shift}. That may be eye movement, or the classes' own."
    return (
        f"The classes differ in eye movement: after the cue, {shift}. "
        "A decoder may follow the gaze and not the imagery. Ask the subject to look at the centre."
    )


def muscle_warning(epochs: Epochs) -> str | None:
    frequencies, decibels = epochs.during
    fast = (frequencies >= _MUSCLE_BAND[0]) & (frequencies <= min(_MUSCLE_BAND[1], 0.45 * epochs.sfreq))
    fast &= (np.abs(frequencies - 50) > 2) & (np.abs(frequencies - 60) > 2)
    if not fast.any():
        return None
    levels = decibels[:, :, fast].mean(axis=2)
    # What a filter has left there only mirrors the rhythms.
    if np.median(levels) - np.median(decibels[:, :, (frequencies >= 13) & (frequencies <= 30)]) < _FILTERED_OUT:
        return None
    found = _difference(levels, epochs)
    if found is None or found[1] < _MUSCLE_DECIBELS:
        return None
    gap = f"above {_MUSCLE_BAND[0]:g} Hz, {epochs.ch_names[found[0]]} differs by {found[1]:.1f} dB"
    if not epochs.is_imagery:
        return f"The classes differ in their fastest waves: {gap}. That may be muscle, or the classes' own."
    advice = "Ask the subject to relax the jaw, neck and arms, and not to move."
    return f"The classes differ in muscle activity: {gap}. {advice}"


def early_warning(epochs: Epochs) -> str | None:
    if epochs.before is None:
        return None
    found = _difference(np.stack([band_power(epochs.before, band) for band in BANDS.values()], axis=2), epochs)
    cause = "That is to be expected of states that last. In cued trials, it means that the markers are late."
    if epochs.is_imagery:
        cause = (
            "Either the subject could foresee the class, or the markers are late. "
            "Shuffle the trials, and check when the cue is marked."
        )
    return found and f"The classes differ before the cue, by {found[1]:.1f} dB at {epochs.ch_names[found[0]]}. {cause}"


def confound_warnings(epochs: Epochs) -> list[str]:
    return list(filter(None, (check(epochs) for check in (eye_warning, muscle_warning, early_warning))))
