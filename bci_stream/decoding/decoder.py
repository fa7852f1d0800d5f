"""The Decoder: samples and cues in, decisions out. Live runs, `predict` and benchmarks share its every step."""

import bisect
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.decoding.dead_channels import DeadChannelWatch
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.evidence import CUED, Evidence
from bci_stream.decoding.model import Model, bank_scores
from bci_stream.decoding.model_file import load_model, save_model
from bci_stream.decoding.verdict import Verdict
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames, as_chunk
from bci_stream.limits import check_rate
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.events import Event
from classifiers import FUSION_RULES

# A trial is (cue sample, number, end sample).
_NO_TRIAL = (-1, -1, -1)


class Decoder:
    """Get one from `train` or `Decoder.load`. It takes chunks with the channels `ch_names`, in that order."""

    def __init__(self, model: Model, ch_names: Sequence[str] | None = None, source: str = "the signal") -> None:
        self.model, self.config, self.sfreq, self.classes = model, model.config, model.sfreq, model.classes
        self.ch_names = list(model.ch_names if ch_names is None else ch_names)
        picks = find_channels(model.inputs, self.ch_names, source)
        self._picks = None if picks == list(range(len(self.ch_names))) else np.array(picks)
        self.extractor = FeatureExtractor(self.sfreq, model.inputs, self.config, spatial_filters=model.spatial_filters)
        self.member_names = [member.name for member in model.members]
        self._watch = DeadChannelWatch(model.inputs, round(2 * self.sfreq))
        self._fusion: str = self.config.fusion
        self._upcoming: list[tuple[int, int, int]] = []
        self._trial, self._n_cues, self._unbroken_since = _NO_TRIAL, 0, 0

        # Deciding on a made-up frame loads every kernel before the first real sample.
        self._start_evidence()
        blank = self._decide(Frames(np.zeros((1, len(self.extractor.feature_names)), np.float32), np.zeros(1, int)))
        self._nothing = blank.emptied()
        self._start_evidence()

    def _start_evidence(self) -> None:
        arguments = [member.calibration for member in self.model.members], self.config.evidence, self.sfreq
        self._evidence = Evidence(*arguments, self.extractor.hop)
        self._verdict = Verdict(*arguments, self.extractor.hop)

    @classmethod
    def load(cls, path: str | Path, *, trust: bool = False) -> "Decoder":
        """Open a model file. No code from it runs; `trust` allows importing a third party's plug-in."""
        return cls(load_model(Path(path), trust))

    def save(self, path: str | Path) -> None:
        save_model(self.model, Path(path))

    def for_input(self, sfreq: float, ch_names: Sequence[str], source: str = "the signal") -> "Decoder":
        """A fresh decoder for a signal with these channels, which are matched by name."""
        check_rate(self.sfreq, "the model", sfreq, source)
        return Decoder(self.model, ch_names, source)

    def set_fusion(self, rule: str, members: Sequence[str] | None = None) -> None:
        """From now on fuse by this rule, and only these of `member_names` (by default, all)."""
        enabled = [members is None or name in members for name in self.member_names]
        if rule not in FUSION_RULES or not any(enabled) or not set(members or ()) <= set(self.member_names):
            raise BciStreamError(
                f"Choose a rule among {', '.join(FUSION_RULES)}, and members among {', '.join(self.member_names)}."
            )
        self._fusion = rule
        self._verdict.enable(enabled)

    def cue(self, sample: int | None = None, duration: float = 0.0) -> int:
        """Open a trial, and return its number. `sample` is by default the next; it may lie ahead, or behind.

        The trial lasts `duration` seconds (if 0, the config's trial length), or until the next cue or restart.
        """
        start = self.extractor.n_samples if sample is None else max(sample, 0)
        if start >= max(self._unbroken_since, self._trial[0]):
            end = Event(start, "", duration).end(self.sfreq, self.config.trial_length)
            bisect.insort(self._upcoming, (start, self._n_cues, end))
        self._n_cues += 1
        return self._n_cues - 1

    def restart(self) -> None:
        """Mark a gap before the next sample. It ends the running trial, and nothing is bridged across it."""
        self.extractor.restart()
        self._trial, self._unbroken_since = _NO_TRIAL, self.extractor.n_samples
        self._upcoming = [trial for trial in self._upcoming if trial[0] >= self._unbroken_since]

    def push(self, chunk: ArrayLike) -> Decisions:
        """Take in (n_samples, n_channels) microvolts, and return a decision for each frame that they complete."""
        samples = as_chunk(chunk, len(self.ch_names))
        if self._picks is not None:
            samples = samples.take(self._picks, axis=1)
        self._watch.push(samples)
        frames = self.extractor.push(samples)
        return self._decide(frames) if len(frames) else self._nothing

    def _decide(self, frames: Frames) -> Decisions:
        placed = []
        for sample in frames.samples.tolist():
            while self._upcoming and self._upcoming[0][0] <= sample:
                self._trial = self._upcoming.pop(0)
            placed.append(self._trial if sample < self._trial[2] else _NO_TRIAL)
        cues, trials, _ = np.array(placed).T.copy()
        members = self._evidence.push(bank_scores(self.model.members, frames.values), frames.samples, cues)
        fused, commands = self._verdict.push(members, frames.samples, self._fusion)
        cued = members[:, :, CUED].swapaxes(0, 1)
        return Decisions(self.classes, self.sfreq, frames.samples, trials, cues, fused, cued, commands, frames.values)

    def predict(self, recording: Recording) -> Decisions:
        """The decisions that a live run on this recording would give. This decoder's own state is not touched."""
        return Decisions.joined(list(self.predict_blocks(recording)))

    def predict_blocks(self, recording: Recording) -> Iterator[Decisions]:
        """`predict` a block at a time, for recordings of any length."""
        check_recording(recording)
        decoder = self.for_input(recording.sfreq, recording.ch_names, recording.name)
        for cue in recording.with_classes(self.classes).cues:
            decoder.cue(cue.sample, cue.duration)
        for after_break, block in recording.blocks():
            if after_break:
                decoder.restart()
            yield decoder.push(block)
