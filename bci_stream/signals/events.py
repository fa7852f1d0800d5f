"""What happens at a sample."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """An annotation or marker: the sample it falls on, and its duration in seconds (0 if it has none)."""

    sample: int
    label: str
    duration: float = 0.0

    def end(self, sfreq: float, trial_length: float) -> int:
        """The sample after the trial that this event opens, unless a break or another cue comes first."""
        n_samples = round(self.duration * sfreq)
        # Formats that must give every event a duration give a point in time one sample.
        return self.sample + (n_samples if n_samples > 1 else round(trial_length * sfreq))
