"""A subject's session: which decoder gives feedback, and what is trained and reported. It knows no window."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import check_classifiers
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.generic import GENERIC
from bci_stream.decoding.model import Model, untrained_model
from bci_stream.decoding.model_file import stored_classes
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.errors import BciStreamError, in_words
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.evaluation.outcomes import summary
from bci_stream.evaluation.screening import Ranking, TaskScore, rank_tasks
from bci_stream.evaluation.validation import FUSED
from bci_stream.inspection.report import inspect_recordings
from bci_stream.lab.plans import for_screening, with_task
from bci_stream.lab.store import SubjectStore
from bci_stream.live.loop import LiveLoop
from bci_stream.live.recorder import Provenance
from bci_stream.live.scoreboard import Standing
from bci_stream.live.source import Source
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, name_list
from bci_stream.signals.cues import UNKNOWN
from bci_stream.signals.events import Event
from bci_stream.text import counted
from bci_stream.training.subject_data import SubjectData

log = logging.getLogger(__name__)

LEVELLED_OFF = "More trials have stopped helping."


def rehearse(config: Config, sfreq: float, ch_names: Sequence[str], is_only_run: bool) -> None:
    """Refuse a protocol, a config or a montage from which training would fail, by trying them on noise."""
    protocol = config.protocol
    problem = "This protocol cannot give a model."
    if is_only_run and protocol.trials_per_class < MIN_TRIALS:
        raise BciStreamError(
            f"{problem} It has {protocol.trials_per_class} trials per class, and training needs {MIN_TRIALS}. "
            "Raise protocol.trials_per_class; 20 are usual."
        )
    period = round((protocol.imagery + min(protocol.cue_at, 1)) * sfreq)
    lead = round(min(protocol.baseline + protocol.cue_at, config.window + 1) * sfreq)
    cues = [
        Event(lead + at * period, label, protocol.imagery) for at, label in enumerate(protocol.classes * MIN_TRIALS)
    ]
    noise = 10 * np.random.default_rng(0).standard_normal((lead + len(cues) * period, len(ch_names)), np.float32)
    try:
        check_classifiers(config.classifiers, config)
        data = SubjectData(
            [Recording(noise, sfreq, ch_names, cues, classes=protocol.classes, name="the stream")], config
        )
        data.check_enough(np.arange(len(data.trials)))
    except BciStreamError as error:
        raise BciStreamError(f"{problem} {error}") from None


def usable_recordings(
    paths: Sequence[Path], config: Config, left_out: Collection[str], narrows: bool = False
) -> list[Recording]:
    """Those that fit the newest one in their channels and classes, without the channels that are left out.

    With `narrows`, one that has the protocol's classes and more, as a screening run has, gives the trials of those.
    Runs of another task are passed over.
    """
    recordings = []
    for path in paths:
        try:
            recording = read_recording(path)
            if path.suffix == ".fif":  # Unlike our recordings, it does not say which of its markers are cues.
                recording = recording.with_classes(config.protocol.classes)
        except BciStreamError as error:
            log.warning(f"A recording is left out. {error}")
        else:
            recording = _narrowed(recording, config.protocol.classes) if narrows else recording
            if _labels(recording) and not (narrows and _labels(recording) - set(config.protocol.classes)):
                recordings.append(recording)
    if not recordings:
        raise BciStreamError("No recording holds a labelled trial of this task. Record a calibration first.")
    names = [name for name in recordings[-1].ch_names if name not in left_out]
    if not names:
        raise BciStreamError("Every channel is left out. Take some back in on the map of the head.")
    usable = []
    for recording in recordings:
        keys = list(map(channel_key, recording.ch_names))
        if lacking := [name for name in names if channel_key(name) not in keys]:
            log.warning(f"{recording.name} is left out, since it lacks the channel {name_list(lacking)}.")
        elif others := _labels(recording) - _labels(recordings[-1]) - set(config.protocol.classes):
            log.warning(f"{recording.name} is left out, since it has the class {name_list(sorted(others))}.")
        else:
            usable.append(recording.picked([keys.index(channel_key(name)) for name in names]))
    return usable


def _narrowed(recording: Recording, classes: Sequence[str]) -> Recording:
    """The other trials stay, without a label, so that they are not taken for rest."""
    others = _labels(recording) - set(classes) if set(classes) <= _labels(recording) else set()
    return replace(
        recording, events=[replace(one, label=UNKNOWN) if one.label in others else one for one in recording.events]
    )


def _labels(recording: Recording) -> set[str]:
    return {cue.label for cue in recording.cues} - {UNKNOWN}


def continued_study(recordings: list[Recording], config: Config, start: Model | None) -> SubjectData:
    """A model to start from that does not fit must not cost the subject's run."""
    if start is not None:
        try:
            return SubjectData(recordings, config, start=start)
        except BciStreamError as error:
            data = SubjectData(recordings, config)
            log.warning(f"The earlier model is not built on. {error}")
            return data
    return SubjectData(recordings, config)


class TrainingResult(NamedTuple):
    words: str
    has_model: bool
    standing: Standing | None = None


def _standing_of(ranking: Ranking) -> Standing | None:
    if (best := ranking.best) is None:
        return None
    return Standing(ranking.expected(best), 0.5, 0.5, f"to be expected for {best.name}")


class Session:
    """`connect` opens the source. Unless it `shows_cues`, another program does, with classes of its own.

    One that `screens` gives no feedback, and ranks the tasks in place of training, until its `offer` is accepted.
    """

    def __init__(
        self,
        config: Config,
        store: SubjectStore,
        connect: Callable[[], Source],
        shows_cues: bool = True,
        trust: bool = False,
        screens: bool = False,
    ) -> None:
        self.screens = screens
        self._usual = config
        self.offer: TaskScore | None = None
        config = for_screening(config) if screens else config
        self.config, self.store, self._connect, self._shows_cues = config, store, connect, shows_cues
        source = connect()
        is_first = not store.for_training()
        rehearse(config, source.sfreq, source.ch_names, is_only_run=shows_cues and is_first)
        self._model_name = ""
        self.model = None if screens else self._saved_model(source, trust)
        """The trained model in use."""
        # Where its recordings are at hand, they are trained on instead: no trial may count twice.
        self._start = self.model if is_first else None
        self.first_session = self._session(source)

    def _saved_model(self, source: Source, trust: bool) -> Model | None:
        """The newest for this task."""
        if not (paths := self.store.models()):
            return None
        fitting = (path for path in paths if set(stored_classes(path)) == set(self.config.protocol.classes))
        path = next(fitting, paths[0]) if self._shows_cues else paths[0]
        try:
            decoder = Decoder.load(path, trust=trust)
            if self._shows_cues and set(decoder.classes) != set(self.config.protocol.classes):
                raise BciStreamError(f"It knows {name_list(decoder.classes)}, and the protocol has other classes.")
            source.include(decoder.model.inputs, decoder.model.takes_millivolts)
            self._model_name = path.name
            return decoder.for_input(source.sfreq, source.ch_names, f'stream "{source.name}"').model
        except BciStreamError as error:
            log.warning(f"The saved model {path.name} is kept, but cannot be used today. {error}")
            return None

    def _session(self, source: Source) -> LiveLoop:
        if self.screens:
            return LiveLoop(source)
        names = [name for name in source.ch_names if name not in self.store.left_out] or source.ch_names
        try:
            model = self.model or untrained_model(source.sfreq, names, self.config.protocol.classes, self.config)
            # Learning would give any other model a member that nobody has chosen.
            loop = LiveLoop(source, Decoder(model), learns=any(member.learns for member in model.members))
        except BciStreamError as error:
            log.warning(f"There is no feedback until a model is trained. {error}")
            return LiveLoop(source)
        source.provenance = Provenance.of(GENERIC, self.config)
        if self.model:
            source.provenance = Provenance.of(self._model_name, self.model.config)
        return loop

    def new_loop(self) -> LiveLoop:
        return self._session(self._connect())

    def _recordings(self, left_out: Collection[str]) -> list[Recording]:
        return usable_recordings(self.store.for_training(), self.config, left_out, narrows=self._shows_cues)

    def _rank(self) -> TrainingResult:
        runs = self._recordings(self.store.left_out)
        # Classes from different runs would differ by the run, too.
        runs = [run for run in runs if set(self.config.protocol.classes) <= {cue.label for cue in run.cues}]
        if not runs or (ranking := rank_tasks(SubjectData(runs, self.config))) is None:
            return TrainingResult("There are too few screening trials to rank the tasks. Press Screen.", False)
        self.offer = ranking.best
        listed = ", ".join(f"{task.name} {task.accuracy:.0%}" for task in ranking.tasks)
        step = " Press Use the best task to go on with it." if self.offer else ""
        return TrainingResult(f"{ranking.verdict}{step} The ranking: {listed}.", False, _standing_of(ranking))

    def accept_offer(self) -> None:
        assert self.offer
        self.store.keep_task(self.offer.classes)
        self.config, self.screens, self.offer = with_task(self._usual, self.offer.classes), False, None

    def train(self) -> TrainingResult:
        try:
            if self.screens:
                return self._rank()
            recordings = self._recordings(self.store.left_out)
            study = continued_study(recordings, self.config, self._start)
            path = self.store.new_model()
            assessment = train_and_assess(study, path)
        except (BciStreamError, OSError) as error:
            return TrainingResult(f"No model was written. {in_words(error)} The recordings are kept.", False)
        self.model = assessment.decoder.model
        self._model_name = path.name
        enough = [LEVELLED_OFF] if self.model.has_levelled_off() else []
        runs = counted(len(recordings), "run")
        words = " ".join([assessment.verdict, *assessment.advice, *enough, f"Trained {path.name} on {runs}."])
        standing = None
        if outcome := assessment.outcomes.get(FUSED):
            figures = summary(outcome)
            accuracy, chance, chance_limit = (float(figures[name]) for name in ("accuracy", "chance", "chance_limit"))
            caption = f"of {len(outcome.labels)} held-out trials correct"
            standing = Standing(accuracy, chance, chance_limit, caption, bool(assessment.confounds))
        return TrainingResult(words, True, standing)

    def inspect(self) -> tuple[Path, list[str]]:
        """The report, and its warnings."""
        recordings = self._recordings(())
        path = self.store.new_report()
        return path, inspect_recordings(recordings, path, self.config, self.model).warnings
