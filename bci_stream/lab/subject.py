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
from bci_stream.lab.plans import Plan, title_of
from bci_stream.lab.progress import ScoredRun, TaskProgress, write_progress
from bci_stream.lab.store import CALIBRATION, GAME, IMPORTED
from bci_stream.limits import check_version
from bci_stream.live.recorder import Provenance
from bci_stream.recordings.export import export_recording
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulator import SIMULATED_SUBJECT
from bci_stream.signals.cues import class_order
from bci_stream.text import decode_text

log = logging.getLogger(__name__)

VERSION = 3
_STUDYS_PLAN = "protocol.json"
_SIMULATED = "simulated"
_Stored = TypeVar("_Stored", bound=BaseModel)
_NAME = re.compile(r"[A-Za-z0-9]{1,40}")


class Choices(Plan):
    """What the operator chose last time. `version` is that of the whole folder's layout."""

    version: int = VERSION
    source: str = ""
    port: str = ""
    channels: str = ""
    outputs: str = ""
    events: str = ""
    """How the markers of a stream that has its own map to classes."""
    markers: str = ""
    """The names of further marker streams to record, with commas between them."""
    left_out: list[str] = []
    unticked: list[str] = []


class Score(BaseModel):
    n_correct: Annotated[int, Field(ge=0)] = 0
    n_trials: Annotated[int, Field(ge=0)] = 0
    classes: list[str] = []
    """Version 1 did not note them."""
    feedback: str = "real"
    model: str = ""
    """As the run's `Provenance` has these three. Versions 1 and 2 did not note them."""
    preset: str = ""
    version: str = ""


class _StudysPlan(Plan, extra="forbid"):
    """People edit this file, and a key that is spelled wrongly must not pass for one that is left out."""


def today() -> str:
    return time.strftime("%Y%m%d")


def _read(path: Path, kind: type[_Stored]) -> _Stored | None:
    """None if there is no such file. One that cannot be read is set aside, so that the next write does not lose it."""
    try:
        return kind.model_validate_json(decode_text(path.read_bytes())) if path.exists() else None
    except (ValidationError, BciStreamError):
        kept = path.rename(unused_name(path.with_suffix(""), ".unreadable"))
        log.warning(f"{path} cannot be read, and is kept as {kept.name}. Check the choices that it held.")
        return None


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def entity(path: Path, key: str) -> str:
    """Such as "001" for the key "run"."""
    return match[1] if (match := re.search(rf"(?:^|_){key}-([^_.]+)", path.name)) else ""


def _in_order(paths: list[Path]) -> list[Path]:
    """Runs are numbered through the day, whatever their task."""
    return sorted(paths, key=lambda path: (entity(path, "ses"), entity(path, "run").zfill(9), path.name))


class SubjectFolder:
    """A `SubjectStore`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.name.removeprefix("sub-")
        self._stored = self._stored_choices() or self._first_choices()
        """As this object last saw them in the folder. Another window may have changed them since."""
        self.choices = self._stored.model_copy(deep=True)
        self._known_notes = ""
        self.is_simulating: bool | None = None
        """Whether today's signal is the simulated subject's, whose runs and models are kept apart; None until known."""
        self.chosen_model: Path | None = None
        """One to use today in place of the latest."""
        self.left_out = set(self.choices.left_out)
        self.chart = folder / "progress.png"

    def _stored_choices(self) -> Choices | None:
        if choices := _read(self.folder / "choices.json", Choices):
            check_version(choices.version, VERSION, "subject folder", str(self.folder))
        return choices

    def _first_choices(self) -> Choices:
        """The study's. A subject whose choices are lost goes on with the feedback of their last run."""
        choices = Choices(**dict(studys_plan(self.folder.parent) or Plan()))
        given = (self.score(path).feedback for path in reversed(self.recordings()))
        if next((kind for kind in given if kind in ("real", "sham")), "") == "sham":
            choices.feedback = "sham"
        return choices

    @classmethod
    def add(cls, lab: Path, name: str) -> "SubjectFolder":
        if not _NAME.fullmatch(name):
            raise BciStreamError("A subject's name may hold up to 40 letters and digits, as BIDS asks. Try 01 or P7.")
        if name.casefold() in (known.casefold() for known in subject_names(lab)):
            raise BciStreamError(f"There is a subject {name} already. Choose it from the list.")
        plan = studys_plan(lab)
        (lab / f"sub-{name}").mkdir(parents=True)
        subject = cls(lab / f"sub-{name}")
        if plan:
            subject.adopt(plan)
        return subject

    def adopt(self, plan: Plan) -> None:
        self.take_in_changes()
        self.choices = self.choices.model_copy(update=dict(plan.plan))
        self.keep_choices()

    @property
    def notes(self) -> str:
        path = self.folder / "notes.txt"
        self._known_notes = decode_text(path.read_bytes()) if path.exists() else ""
        return self._known_notes

    @notes.setter
    def notes(self, text: str) -> None:
        """If another window has written since they were read, what is new in `text` follows that."""
        known = self._known_notes
        if (stored := self.notes) != known:
            text = "\n".join(filter(None, [stored, text.removeprefix(known).lstrip("\n")]))
        _write(self.folder / "notes.txt", text)
        self._known_notes = text

    def all_runs(self) -> list[Path]:
        """The oldest first."""
        return _in_order([path for kind in ("xdf", "fif") for path in self.folder.glob(f"ses-*/eeg/*.{kind}")])

    def recordings(self) -> list[Path]:
        """The runs with cues."""
        return [path for path in self.all_runs() if entity(path, "task") != GAME]

    def is_simulated(self, path: Path) -> bool:
        """A recording says so in its header, and a model in its name. A model of version 1 is as its subject was."""
        if path.suffix == ".bci":
            earlier = [run for run in self.recordings() if entity(run, "ses") <= entity(path, "ses")]
            return entity(path, "acq") == _SIMULATED or (bool(earlier) and all(map(self.is_simulated, earlier)))
        with path.open("rb") as file:
            return f"<source>{SIMULATED_SUBJECT}</source>".encode() in file.read(2**16)

    def all_models(self) -> list[Path]:
        """The newest first."""
        return _in_order(list(self.folder.glob("models/sub-*.bci")))[::-1]

    def models(self) -> list[Path]:
        if self.chosen_model:
            return [self.chosen_model]
        return [path for path in self.all_models() if self.is_simulating in (None, self.is_simulated(path))]

    def for_training(self) -> list[Path]:
        ticked = (path for path in self.recordings() if path.name not in self.choices.unticked)
        return [path for path in ticked if self.is_simulating in (None, self.is_simulated(path))]

    def add_run(self, recording: Recording) -> Path:
        """One that was recorded elsewhere. It is copied as FIF, with its cues as they have been read."""
        if not recording.cues:
            raise BciStreamError(f"{recording.name} has no cue that is known. Say what its markers mean.")
        export_recording(recording, path := self.new_recording(IMPORTED).with_suffix(".fif"))
        self.note_score(path, 0, 0, [cue.label for cue in recording.cues], "not known")
        return path

    def _new(self, folder: Path, task: str, ending: str) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [entity(path, "run") for path in folder.iterdir() if entity(path, "ses") == today()]
        first = max((int(run) for run in taken if run.isdecimal()), default=0) + 1
        names = (folder / f"sub-{self.name}_ses-{today()}{task}_run-{run:03}_{ending}" for run in count(first))
        return next(name for name in names if not name.exists())

    def new_recording(self, kind: str) -> Path:
        return self._new(self.folder / f"ses-{today()}" / "eeg", f"_task-{kind}", "eeg.xdf")

    def new_model(self) -> Path:
        return self._new(self.folder / "models", f"_acq-{_SIMULATED}" if self.is_simulating else "", "model.bci")

    def new_report(self) -> Path:
        return self._new(self.folder / "reports", "", "inspection.html")

    def _score_file(self, recording: Path) -> Path:
        return recording.with_name(recording.stem.removesuffix("_eeg") + "_score.json")

    def note_score(
        self,
        recording: Path,
        n_correct: int,
        n_trials: int,
        classes: Sequence[str] = (),
        feedback: str = "real",
        provenance: Provenance | None = None,
    ) -> None:
        score = Score(
            n_correct=n_correct,
            n_trials=n_trials,
            classes=list(class_order(classes)),
            feedback=feedback,
            **(provenance or Provenance())._asdict(),
        )
        _write(self._score_file(recording), score.model_dump_json())

    def score(self, recording: Path) -> Score:
        return _read(self._score_file(recording), Score) or Score()

    def run(self, recording: Path) -> ScoredRun:
        score = self.score(recording)
        kind = entity(recording, "task") or CALIBRATION
        return ScoredRun(
            recording.parent.parent.name.removeprefix("ses-"), kind, recording.name, score.n_correct, score.n_trials
        )

    def take_in_changes(self) -> None:
        """Those that another window has saved, for each choice that has not been changed here."""
        self.choices.left_out = sorted(self.left_out)
        stored = self._stored_choices() or self._stored
        for name, value in stored.model_copy(deep=True):
            if getattr(self.choices, name) == getattr(self._stored, name):
                setattr(self.choices, name, value)
        self._stored = stored
        # The map of the head holds this very set.
        self.left_out.intersection_update(self.choices.left_out)
        self.left_out.update(self.choices.left_out)

    def keep_choices(self) -> None:
        self.take_in_changes()
        self.choices.version = VERSION
        _write(self.folder / "choices.json", self.choices.model_dump_json(indent=1))
        self._stored = self.choices.model_copy(deep=True)

    def keep_task(self, classes: Sequence[str]) -> None:
        self.choices.protocol = title_of(classes) or ""
        self.keep_choices()

    def draw_progress(self) -> None:
        def task_of(path: Path) -> TaskProgress:
            return TaskProgress(tuple(self.score(path).classes), self.is_simulated(path))

        write_progress(
            {self.run(path): task_of(path) for path in self.recordings()}, self.folder / "progress.csv", self.chart
        )


def subject_names(lab: Path) -> list[str]:
    return sorted(path.name.removeprefix("sub-") for path in lab.glob("sub-*") if path.is_dir())


def studys_plan(lab: Path) -> Plan | None:
    """The protocol that new subjects start with."""
    if not has_studys_plan(lab):
        return None
    path = lab / _STUDYS_PLAN
    try:
        return _StudysPlan.model_validate_json(decode_text(path.read_bytes())).plan
    except ValidationError as error:
        problem = error.errors()[0]
        cause = ": ".join([*map(str, problem["loc"]), problem["msg"]])
        raise BciStreamError(f"The study's protocol, {path}, cannot be read ({cause}). Mend that file first.") from None


def has_studys_plan(lab: Path) -> bool:
    return (lab / _STUDYS_PLAN).exists()


def keep_for_study(lab: Path, plan: Plan) -> None:
    _write(lab / _STUDYS_PLAN, plan.plan.model_dump_json(indent=1))
