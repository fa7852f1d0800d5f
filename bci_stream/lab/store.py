"""Where an experiment keeps its files. Nothing in a store is ever lost."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from bci_stream.files import unused_name
from bci_stream.live.recorder import Provenance

CALIBRATION, FEEDBACK, GAME, IMPORTED = "calibration", "feedback", "game", "imported"
"""The kinds of run."""


class SubjectStore(Protocol):
    left_out: set[str]
    """Channels that are not to be trained on."""

    def models(self) -> list[Path]:
        """Those that may be used, the newest first."""

    def for_training(self) -> list[Path]:
        """Recordings, the oldest first."""

    def new_recording(self, kind: str) -> Path: ...

    def new_model(self) -> Path:
        """Where the next model may be written."""

    def new_report(self) -> Path: ...

    def note_score(
        self,
        recording: Path,
        n_correct: int,
        n_trials: int,
        classes: Sequence[str],
        feedback: str,
        provenance: Provenance,
    ) -> None: ...

    def keep_choices(self) -> None:
        """For another day."""

    def keep_task(self, classes: Sequence[str]) -> None:
        """The one that screening has found."""


class ModelFileStore:
    """For `calibrate`: the files lie beside the model, and are named after it. The first run goes to `recording`."""

    def __init__(self, model: Path, recording: Path | None = None) -> None:
        self._model = model
        self._recording = recording
        self.left_out: set[str] = set()

    def _stem(self, kind: str) -> Path:
        return self._model.with_name(f"{self._model.stem}-{kind}")

    def models(self) -> list[Path]:
        return [self._model] if self._model.exists() else []

    def for_training(self) -> list[Path]:
        own = re.compile(rf"{re.escape(self._model.stem)}-(?:{CALIBRATION}|{FEEDBACK})-[\d-]{{15,}}\.xdf")
        paths = [path for path in self._model.parent.iterdir() if own.fullmatch(path.name)]
        paths += [self._recording] if self._recording and self._recording.exists() else []
        return sorted(set(paths), key=lambda path: path.stat().st_mtime)

    def new_recording(self, kind: str) -> Path:
        return self._recording if self._recording and not self._recording.exists() else unused_name(self._stem(kind))

    def new_model(self) -> Path:
        return self._model

    def new_report(self) -> Path:
        return unused_name(self._stem("inspection"), ".html")

    def note_score(
        self,
        recording: Path,
        n_correct: int,
        n_trials: int,
        classes: Sequence[str],
        feedback: str,
        provenance: Provenance,
    ) -> None:
        """Scores are only printed."""

    def keep_choices(self) -> None:
        """It has no settings."""

    def keep_task(self, classes: Sequence[str]) -> None:
        """The model holds its classes."""
