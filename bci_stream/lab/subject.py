"""A folder per subject, with files named as BIDS and LabRecorder name them."""

import logging
import re
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, Field, ValidationError

from bci_stream.errors import BciStreamError
from bci_stream.files import replacing, unused_name
from bci_stream.lab.progress import Run, write_progress
from bci_stream.lab.shelf import CALIBRATION, GAME
from bci_stream.lab.tasks import title_of
from bci_stream.limits import check_version
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

VERSION = 1
_Stored = TypeVar("_Stored", bound=BaseModel)
_NAME = re.compile(r"[A-Za-z0-9]{1,40}")


class Choices(BaseModel):
    """What the operator chose last time. `version` is that of the whole folder's layout."""

    version: int = VERSION
    source: str = ""
    port: str = ""
    channels: str = ""
    protocol: str = ""
    trials_per_class: Annotated[int, Field(ge=0, le=1000)] = 0
    left_out: list[str] = []
    unticked: list[str] = []


class _Score(BaseModel):
    n_correct: Annotated[int, Field(ge=0)] = 0
    n_trials: Annotated[int, Field(ge=0)] = 0


def today() -> str:
    return time.strftime("%Y%m%d")


def _read(path: Path, kind: type[_Stored]) -> _Stored:
    """A file that cannot be read is set aside, so that the next write does not lose it."""
    try:
        return kind.model_validate_json(decode_text(path.read_bytes())) if path.exists() else kind()
    except (ValidationError, BciStreamError):
        kept = path.rename(unused_name(path.with_suffix(""), ".unreadable"))
        log.warning(f"{path} cannot be read, and is kept as {kept.name}.")
        return kind()


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _entity(path: Path, key: str) -> str:
    """Such as "001" for the key "run"."""
    return match[1] if (match := re.search(rf"(?:^|_){key}-([^_.]+)", path.name)) else ""


def _in_order(paths: list[Path]) -> list[Path]:
    """Runs are numbered through the day, whatever their task."""
    return sorted(paths, key=lambda path: (_entity(path, "ses"), _entity(path, "run").zfill(9), path.name))


class SubjectFolder:
    """A `Shelf`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, folder.name.removeprefix("sub-")
        self.choices = _read(folder / "choices.json", Choices)
        check_version(self.choices.version, VERSION, "subject folder", str(folder))
        self.left_out, self.chart = set(self.choices.left_out), folder / "progress.png"

    @classmethod
    def add(cls, lab: Path, name: str) -> "SubjectFolder":
        if not _NAME.fullmatch(name):
            raise BciStreamError("A subject's name may hold up to 40 letters and digits, as BIDS asks. Try 01 or P7.")
        if name.casefold() in (known.casefold() for known in subject_names(lab)):
            raise BciStreamError(f"There is a subject {name} already. Choose it from the list.")
        (lab / f"sub-{name}").mkdir(parents=True)
        return cls(lab / f"sub-{name}")

    @property
    def notes(self) -> str:
        path = self.folder / "notes.txt"
        return decode_text(path.read_bytes()).replace("\r\n", "\n") if path.exists() else ""

    @notes.setter
    def notes(self, text: str) -> None:
        _write(self.folder / "notes.txt", text)

    def recordings(self) -> list[Path]:
        """Those with cues, the oldest first."""
        return _in_order([path for path in self.folder.glob("ses-*/eeg/*.xdf") if _entity(path, "task") != GAME])

    def latest_model(self) -> Path | None:
        return next(reversed(_in_order(list(self.folder.glob("models/sub-*.bci")))), None)

    def for_training(self) -> list[Path]:
        return [path for path in self.recordings() if path.name not in self.choices.unticked]

    def _new(self, folder: Path, task: str, ending: str) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [_entity(path, "run") for path in folder.iterdir() if _entity(path, "ses") == today()]
        first = max((int(run) for run in taken if run.isdecimal()), default=0) + 1
        names = (folder / f"sub-{self.name}_ses-{today()}{task}_run-{run:03}_{ending}" for run in count(first))
        return next(name for name in names if not name.exists())

    def new_recording(self, kind: str) -> Path:
        return self._new(self.folder / f"ses-{today()}" / "eeg", f"_task-{kind}", "eeg.xdf")

    def new_model(self) -> Path:
        return self._new(self.folder / "models", "", "model.bci")

    def new_report(self) -> Path:
        return self._new(self.folder / "reports", "", "inspection.html")

    def _score_file(self, recording: Path) -> Path:
        return recording.with_name(recording.stem.removesuffix("_eeg") + "_score.json")

    def note_score(self, recording: Path, n_correct: int, n_trials: int) -> None:
        _write(self._score_file(recording), _Score(n_correct=n_correct, n_trials=n_trials).model_dump_json())

    def run(self, recording: Path) -> Run:
        score, kind = _read(self._score_file(recording), _Score), _entity(recording, "task") or CALIBRATION
        return Run(
            recording.parent.parent.name.removeprefix("ses-"), kind, recording.name, score.n_correct, score.n_trials
        )

    def keep_choices(self) -> None:
        self.choices.left_out = sorted(self.left_out)
        _write(self.folder / "choices.json", self.choices.model_dump_json(indent=1))

    def keep_task(self, classes: Sequence[str]) -> None:
        self.choices.protocol = title_of(classes) or ""
        self.keep_choices()

    def draw_progress(self) -> None:
        write_progress([self.run(path) for path in self.recordings()], self.folder / "progress.csv", self.chart)


def subject_names(lab: Path) -> list[str]:
    return sorted(path.name.removeprefix("sub-") for path in lab.glob("sub-*") if path.is_dir())
