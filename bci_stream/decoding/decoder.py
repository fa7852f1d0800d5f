"""The Decoder: samples and cues in, decisions out. Live runs, `predict` and benchmarks share its every step."""

import heapq
import json
import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import Float32Array, IntArray
from bci_stream.config import MAX_BUDGET
from bci_stream.decoding.dead_channels import DeadChannelWatch
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.evidence import CUED, Evidence
from bci_stream.decoding.gate import OPEN, Gate
from bci_stream.decoding.intake import Intake, check_bands
from bci_stream.decoding.intent import Commander
from bci_stream.decoding.model import Model, bank_scores, projected
from bci_stream.decoding.model_file import load_model, save_model
from bci_stream.decoding.verdict import NO_CLASS, Verdict
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames, as_chunk
from bci_stream.limits import check_layout
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.events import Event, Loss
from bci_stream.signals.markers import SETTING
from classifiers import FUSION_RULES

log = logging.getLogger(__name__)


class _Trial(NamedTuple):
    start: int
    number: int
    end: int


_NO_TRIAL = _Trial(-1, -1, -1)
_NO_CUE = -1
_KEPT_LOSSES = 4096


class Decoder:
    """Get one from `train` or `Decoder.load`. It takes chunks at `sfreq` with the channels `ch_names`, in order."""

    def __init__(
        self,
        model: Model,
        ch_names: Sequence[str] | None = None,
        source: str = "the signal",
        sfreq: float | None = None,
    ) -> None:
        self.model, self.config, self.classes = model, model.config, model.classes
        self.ch_names = list(model.ch_names if ch_names is None else ch_names)
        picks = find_channels(model.inputs, self.ch_names, source)
        self._picks = None if picks == list(range(len(self.ch_names))) else np.array(picks)
        self.extractor = FeatureExtractor(model.sfreq, model.inputs, self.config, spatial_filters=model.spatial_filters)
        check_bands(self.extractor, sfreq or model.sfreq, source)
        self._intake = Intake(self.extractor, sfreq or model.sfreq, self.config.fill)
        self.sfreq = self._intake.sfreq
        self.member_names = [member.name for member in model.members]
        self._watch = DeadChannelWatch(model.inputs, round(2 * self.sfreq))
        self._gate = Gate(model.sfreq, model.inputs, self.config.conditioning.channels, model.gate_bounds)
        self._intake.followers.append(self._gate)
        allowed = [
            index if label in (model.commands or self.classes) else NO_CLASS for index, label in enumerate(self.classes)
        ]
        self._allowed = np.array([*allowed, NO_CLASS])
        self.false_per_minute = self.config.evidence.false_per_minute if model.intent else None
        """The budget of false commands; None if commands follow a fixed threshold."""
        self._fusion: str = self.config.fusion
        self._agenda: list[tuple[int, int, Event | Loss, int]] = []
        """A heap of what takes effect before a sample: that sample, the order of arrival, the thing, a cue's number."""
        self._losses: deque[Loss] = deque(maxlen=_KEPT_LOSSES)
        self._trial = _NO_TRIAL
        self._n_samples = self._n_announced = self._n_cues = self._unbroken_since = 0

        # Deciding on a made-up frame loads every kernel before the first real sample.
        self._start_evidence()
        made_up = Frames(np.zeros((1, len(self.extractor.feature_names)), np.float32), np.zeros(1, int))
        blank = self._decide(made_up, np.zeros(1, int))
        self._nothing = blank.emptied()
        self._start_evidence()

    @property
    def frame_rate(self) -> float:
        return self.extractor.sfreq / self.extractor.hop

    @property
    def n_bridged(self) -> int:
        """How many missing samples were bridged under the config's `fill`, rather than restarting the features."""
        return self._intake.n_bridged

    def _start_evidence(self) -> None:
        arguments = [member.calibration for member in self.model.members], self.config.evidence, self.model.sfreq
        self._evidence = Evidence(*arguments, self.extractor.hop)
        self._verdict = Verdict(*arguments, self.extractor.hop)
        self._commander = None
        if self.model.intent and self.false_per_minute:
            self._commander = Commander(self.model.intent, self.false_per_minute, self.model.sfreq, self.extractor.hop)

    @classmethod
    def load(cls, path: str | Path, *, trust: bool = False) -> "Decoder":
        """Open a model file. No code from it runs; `trust` allows importing a third party's plug-in."""
        return cls(load_model(Path(path), trust))

    def save(self, path: str | Path) -> None:
        save_model(self.model, Path(path))

    def for_input(self, sfreq: float, ch_names: Sequence[str], source: str = "the signal") -> "Decoder":
        """A fresh decoder for a signal with these channels, which are matched by name. Another rate is resampled."""
        check_layout(sfreq, len(ch_names))
        return Decoder(self.model, ch_names, source, sfreq)

    def set_fusion(self, rule: str, members: Sequence[str] | None = None) -> None:
        """From now on fuse by this rule, and only these of `member_names` (by default, all)."""
        enabled = [members is None or name in members for name in self.member_names]
        if rule not in FUSION_RULES or not any(enabled) or not set(members or ()) <= set(self.member_names):
            raise BciStreamError(
                f"Choose a rule among {', '.join(FUSION_RULES)}, and members among {', '.join(self.member_names)}."
            )
        self._fusion = rule
        self._verdict.enable(enabled)

    def set_budget(self, false_per_minute: float) -> None:
        """From now on, put up with so many false commands a minute."""
        if self._commander is None:
            raise BciStreamError("This model has not learned rest, so it has no budget. Train it again, with pauses.")
        if not 0 < false_per_minute <= MAX_BUDGET:
            raise BciStreamError(f"The budget must be above 0 and at most {MAX_BUDGET:g}, not {false_per_minute:g}.")
        self.false_per_minute = false_per_minute
        self._commander.set_budget(false_per_minute)

    def change(self, settings: Mapping[str, Any]) -> None:
        """Apply a change as a recording notes it: `false_per_minute`, or `fusion` with `members`."""
        if "false_per_minute" in settings:
            self.set_budget(settings["false_per_minute"])
        if "fusion" in settings:
            self.set_fusion(settings["fusion"], settings.get("members"))

    def cue(self, sample: int | None = None, duration: float = 0.0) -> int:
        """Open a trial, and return its number. `sample` is by default the next; it may lie ahead, or behind.

        The trial lasts `duration` seconds (if 0, the config's trial length), or until the next cue or restart.
        """
        self.announce([], [Event(self._n_samples if sample is None else max(sample, 0), "", duration)])
        return self._n_cues - 1

    def announce(self, losses: Iterable[Loss], cues: Iterable[Event], changes: Iterable[Event] = ()) -> None:
        """Each takes effect at its sample plus its lateness, or at once if that is past."""
        others: list[Event | Loss] = [*losses, *changes]
        for news in others:
            self._schedule(news, _NO_CUE)
        for cue in cues:
            self._schedule(cue, self._n_cues)
            self._n_cues += 1

    def _schedule(self, news: Event | Loss, number: int) -> None:
        heapq.heappush(self._agenda, (int(news.sample + news.lateness), self._n_announced, news, number))
        self._n_announced += 1

    def restart(self) -> None:
        """Mark a gap before the next sample. It ends the running trial, and nothing is bridged across it."""
        self._intake.restart()
        self._trial = _NO_TRIAL
        self._unbroken_since = self._n_samples

    def push(self, chunk: ArrayLike) -> Decisions:
        """Take in (n_samples, n_channels) microvolts, and return a decision for each frame that they complete."""
        samples = as_chunk(chunk, len(self.ch_names))
        if self._picks is not None:
            samples = samples.take(self._picks, axis=1)
        self._watch.push(samples)
        end, parts = self._n_samples + len(samples), []
        while self._agenda and self._agenda[0][0] < end:
            due, _, news, number = heapq.heappop(self._agenda)
            if (n_before := due - self._n_samples) > 0:
                parts.append(self._decode(samples[:n_before]))
                samples = samples[n_before:]
            self._apply(news, number)
        decisions = self._decode(samples)
        return Decisions.joined([*parts, decisions]) if parts else decisions

    def _apply(self, news: Event | Loss, number: int) -> None:
        if isinstance(news, Loss):
            self._intake.lose(news)
            self._losses.append(news)
            self._trial = self._trial._replace(end=news.shortened(self._trial.start, self._trial.end))
        elif number == _NO_CUE:
            try:
                self.change(json.loads(news.label.removeprefix(SETTING)))
            except (ValueError, TypeError) as error:
                log.warning(f"A change that was made during the recording does not apply to this model. {error}")
        elif news.sample >= max(self._unbroken_since, self._trial.start):
            end = news.end(self.sfreq, self.config.trial_length, self._losses)
            self._trial = _Trial(int(news.sample), number, end)

    def _decode(self, samples: Float32Array) -> Decisions:
        self._n_samples += len(samples)
        samples = self._intake.push(samples)
        frames = self.extractor.push(samples)
        verdicts = self._gate.push(samples, frames.samples)
        return self._decide(frames, verdicts) if len(frames) else self._nothing

    def _decide(self, frames: Frames, verdicts: IntArray) -> Decisions:
        """The frames all lie in the running trial, or after it."""
        samples, trial = self._intake.at_signal_rate(frames.samples), self._trial
        # The trial's number, its cue, and its cue as the evidence counts samples.
        placed = np.full((3, len(frames)), -1)
        if trial.end > samples[0]:
            inside = samples < trial.end
            placed[:, inside] = [[trial.number], [trial.start], [self._intake.at_model_rate(trial.start)]]
        features = projected(self.model.members, frames.values)
        members = self._evidence.push(bank_scores(self.model.members, features), frames.samples, placed[2])
        fused, commands = self._verdict.push(members, frames.samples, self._fusion)
        closed = verdicts != OPEN
        if self._commander and self.model.intent:
            own = [features[name] for name in self.model.intent.feature_sets]
            commands = self._commander.push(own, frames.samples, closed)
        else:
            commands = np.where(closed, NO_CLASS, self._allowed[commands])
        cued = members[:, :, CUED].swapaxes(0, 1)
        arrays = samples, placed[0], placed[1], fused, cued, commands, frames.values, verdicts
        return Decisions(self.classes, self.sfreq, self.model.inputs, *arrays)

    def predict(self, recording: Recording) -> Decisions:
        """The decisions that a live run on this recording would give. This decoder's own state is not touched."""
        return Decisions.joined(list(self.predict_blocks(recording)))

    def predict_blocks(self, recording: Recording) -> Iterator[Decisions]:
        """`predict` a block at a time, for recordings of any length."""
        check_recording(recording)
        recording = recording.including(self.model.inputs)
        decoder = self.for_input(recording.sfreq, recording.ch_names, recording.name)
        changes = [event for event in recording.events if event.label.startswith(SETTING)]
        decoder.announce(recording.losses, recording.with_classes(self.classes).cues, changes)
        for after_cut, block in replace(recording, breaks=recording.cuts).blocks():
            if after_cut:
                decoder.restart()
            yield decoder.push(block)
        if decoder.n_bridged:
            log.warning(f"In {recording.name}, {decoder.n_bridged} missing samples were bridged.")
