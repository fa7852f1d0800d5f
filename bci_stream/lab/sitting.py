"""A subject's sitting: which decoder gives feedback, and what is trained and reported. It knows no window."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bci_stream.config import Config
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model import Model
from bci_stream.decoding.untrained import untrained_model
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.inspection.report import inspect_recordings
from bci_stream.lab.retraining import continued_study, rehearse, usable_recordings
from bci_stream.lab.shelf import Shelf
from bci_stream.live.session import Session
from bci_stream.live.source import Source
from bci_stream.signals.channels import name_list
from bci_stream.text import counted

log = logging.getLogger(__name__)

LEVELLED_OFF = "More trials have stopped helping."


class TrainingResult(NamedTuple):
    words: str
    has_model: bool


class Sitting:
    """`connect` opens the source. Unless it `shows_cues`, another program does, with classes of its own."""

    def __init__(
        self, config: Config, shelf: Shelf, connect: Callable[[], Source], shows_cues: bool = True, trust: bool = False
    ) -> None:
        self.config, self.shelf, self._connect, self._shows_cues = config, shelf, connect, shows_cues
        source = connect()
        is_first = not shelf.for_training()
        rehearse(config, source.sfreq, source.ch_names, is_only_run=shows_cues and is_first)
        self.model = self._saved_model(source, trust)
        """The trained model in use."""
        # Where its recordings are at hand, they are trained on instead: no trial may count twice.
        self._start = self.model if is_first else None
        self.first_session = self._session(source)

    def _saved_model(self, source: Source, trust: bool) -> Model | None:
        if (path := self.shelf.latest_model()) is None:
            return None
        try:
            decoder = Decoder.load(path, trust=trust)
            if self._shows_cues and set(decoder.classes) != set(self.config.protocol.classes):
                raise BciStreamError(f"It knows {name_list(decoder.classes)}, and the protocol has other classes.")
            source.include(decoder.model.inputs)
            return decoder.for_input(source.sfreq, source.ch_names, f'stream "{source.name}"').model
        except BciStreamError as error:
            log.warning(f"The saved model {path.name} is kept, but cannot be used today. {error}")
            return None

    def _session(self, source: Source) -> Session:
        names = [name for name in source.ch_names if name not in self.shelf.left_out] or source.ch_names
        try:
            model = self.model or untrained_model(source.sfreq, names, self.config.protocol.classes, self.config)
            return Session(source, Decoder(model), learns=True)
        except BciStreamError as error:
            log.warning(f"There is no feedback until a model is trained. {error}")
            return Session(source) if self.model is None else Session(source, Decoder(self.model))

    def new_session(self) -> Session:
        return self._session(self._connect())

    def train(self) -> TrainingResult:
        try:
            recordings = usable_recordings(self.shelf.for_training(), self.config, self.shelf.left_out)
            study, path = continued_study(recordings, self.config, self._start), self.shelf.new_model()
            assessment = train_and_assess(study, path)
        except (BciStreamError, OSError) as error:
            return TrainingResult(f"No model was written. {error} The recordings are kept.", False)
        self.model = assessment.decoder.model
        enough = [LEVELLED_OFF] if self.model.has_levelled_off() else []
        runs = counted(len(recordings), "run")
        return TrainingResult(
            " ".join([assessment.verdict, *assessment.advice, *enough, f"Trained {path.name} on {runs}."]), True
        )

    def inspect(self) -> tuple[Path, list[str]]:
        """The report, and its warnings."""
        recordings, path = usable_recordings(self.shelf.for_training(), self.config, ()), self.shelf.new_report()
        return path, inspect_recordings(recordings, path, self.config, self.model).warnings
