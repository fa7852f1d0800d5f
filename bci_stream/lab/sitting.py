"""A subject's sitting: which decoder gives feedback, and what is trained and reported. It knows no window."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from bci_stream.config import Config
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.generic import GENERIC
from bci_stream.decoding.model import Model, untrained_model
from bci_stream.decoding.model_file import stored_classes
from bci_stream.errors import BciStreamError, in_words
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.evaluation.metrics import summary
from bci_stream.evaluation.screening import Ranking, Task, rank_tasks
from bci_stream.evaluation.validation import FUSED
from bci_stream.inspection.report import inspect_recordings
from bci_stream.lab.retraining import continued_study, rehearse, usable_recordings
from bci_stream.lab.shelf import Shelf
from bci_stream.lab.tasks import for_screening, with_task
from bci_stream.live.recorder import Provenance
from bci_stream.live.scoreboard import Standing
from bci_stream.live.session import Session
from bci_stream.live.source import Source
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import name_list
from bci_stream.text import counted
from bci_stream.training.study import Study

log = logging.getLogger(__name__)

LEVELLED_OFF = "More trials have stopped helping."


class TrainingResult(NamedTuple):
    words: str
    has_model: bool
    standing: Standing | None = None


def _standing_of(ranking: Ranking) -> Standing | None:
    if (best := ranking.best) is None:
        return None
    return Standing(ranking.expected(best), 0.5, 0.5, f"to be expected for {best.name}")


class Sitting:
    """`connect` opens the source. Unless it `shows_cues`, another program does, with classes of its own.

    One that `screens` gives no feedback, and ranks the tasks in place of training, until its `offer` is accepted.
    """

    def __init__(
        self,
        config: Config,
        shelf: Shelf,
        connect: Callable[[], Source],
        shows_cues: bool = True,
        trust: bool = False,
        screens: bool = False,
    ) -> None:
        self.screens, self._usual = screens, config
        self.offer: Task | None = None
        config = for_screening(config) if screens else config
        self.config, self.shelf, self._connect, self._shows_cues = config, shelf, connect, shows_cues
        source = connect()
        is_first = not shelf.for_training()
        rehearse(config, source.sfreq, source.ch_names, is_only_run=shows_cues and is_first)
        self._model_name = ""
        self.model = None if screens else self._saved_model(source, trust)
        """The trained model in use."""
        # Where its recordings are at hand, they are trained on instead: no trial may count twice.
        self._start = self.model if is_first else None
        self.first_session = self._session(source)

    def _saved_model(self, source: Source, trust: bool) -> Model | None:
        """The newest for this task."""
        if not (paths := self.shelf.models()):
            return None
        fitting = (path for path in paths if set(stored_classes(path)) == set(self.config.protocol.classes))
        path = next(fitting, paths[0]) if self._shows_cues else paths[0]
        try:
            decoder = Decoder.load(path, trust=trust)
            if self._shows_cues and set(decoder.classes) != set(self.config.protocol.classes):
                raise BciStreamError(f"It knows {name_list(decoder.classes)}, and the protocol has other classes.")
            source.include(decoder.model.inputs)
            self._model_name = path.name
            return decoder.for_input(source.sfreq, source.ch_names, f'stream "{source.name}"').model
        except BciStreamError as error:
            log.warning(f"The saved model {path.name} is kept, but cannot be used today. {error}")
            return None

    def _session(self, source: Source) -> Session:
        if self.screens:
            return Session(source)
        names = [name for name in source.ch_names if name not in self.shelf.left_out] or source.ch_names
        try:
            model = self.model or untrained_model(source.sfreq, names, self.config.protocol.classes, self.config)
            # Learning would give any other model a member that nobody has chosen.
            session = Session(source, Decoder(model), learns=any(member.learns for member in model.members))
        except BciStreamError as error:
            log.warning(f"There is no feedback until a model is trained. {error}")
            return Session(source)
        source.provenance = Provenance.of(GENERIC, self.config)
        if self.model:
            source.provenance = Provenance.of(self._model_name, self.model.config)
        return session

    def new_session(self) -> Session:
        return self._session(self._connect())

    def _recordings(self, left_out: Collection[str]) -> list[Recording]:
        return usable_recordings(self.shelf.for_training(), self.config, left_out, narrows=self._shows_cues)

    def _rank(self) -> TrainingResult:
        runs = self._recordings(self.shelf.left_out)
        # Classes from different runs would differ by the run, too.
        runs = [run for run in runs if set(self.config.protocol.classes) <= {cue.label for cue in run.cues}]
        if not runs or (ranking := rank_tasks(Study(runs, self.config))) is None:
            return TrainingResult("There are too few screening trials to rank the tasks. Press Screen.", False)
        self.offer = ranking.best
        listed = ", ".join(f"{task.name} {task.accuracy:.0%}" for task in ranking.tasks)
        step = " Press Use the best task to go on with it." if self.offer else ""
        return TrainingResult(f"{ranking.verdict}{step} The ranking: {listed}.", False, _standing_of(ranking))

    def accept_offer(self) -> None:
        assert self.offer
        self.shelf.keep_task(self.offer.classes)
        self.config, self.screens, self.offer = with_task(self._usual, self.offer.classes), False, None

    def train(self) -> TrainingResult:
        try:
            if self.screens:
                return self._rank()
            recordings = self._recordings(self.shelf.left_out)
            study, path = continued_study(recordings, self.config, self._start), self.shelf.new_model()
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
            accuracy, chance, luck = (float(figures[name]) for name in ("accuracy", "chance", "chance_limit"))
            caption = f"of {len(outcome.labels)} held-out trials correct"
            standing = Standing(accuracy, chance, luck, caption, bool(assessment.confounds))
        return TrainingResult(words, True, standing)

    def inspect(self) -> tuple[Path, list[str]]:
        """The report, and its warnings."""
        recordings, path = self._recordings(()), self.shelf.new_report()
        return path, inspect_recordings(recordings, path, self.config, self.model).warnings
