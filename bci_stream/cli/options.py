"""The options that several commands share."""

import functools
import inspect
import shlex
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import bci_stream
from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    from bci_stream.config import Config
    from bci_stream.live.source import Source
    from bci_stream.live.supply import Origin
    from bci_stream.recordings.options import ReadOptions
    from bci_stream.recordings.recording import Recording

File = Annotated[str, Argument(metavar="FILE", help="A recording, or a name such as simulated:1 or physionet:7.")]
Files = Annotated[
    list[str], Argument(metavar="FILE...", help="Recordings, or names such as simulated:1 or physionet:7.")
]
ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A model from `train` or `calibrate`; or generic, or generic:fists,feet.")
]
ConfigName = Annotated[str, Option("--config", metavar="NAME_OR_PATH", help="A preset or a TOML file.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="The signal's stream: a name, a source id, or NAME@HOST.")]
BoardName = Annotated[
    str | None, Option(metavar="NAME", help="A BrainFlow board, such as cyton, muse-2, unicorn or synthetic.")
]
Port = Annotated[
    str | None,
    Option(metavar="P,...", help="The board's serial port, MAC or IP address, serial number, or firmware=2."),
]
Switch = Annotated[str | None, Option(metavar="CLASS", help="Give one command only: this class against rest.")]
Trust = Annotated[
    bool, Option("--trust", metavar="", help="Let the file import a third party's classifier or features.")
]
Learn = Annotated[bool, Option("--learn", metavar="", help="Learn from each labelled trial, after deciding it.")]
Save = Annotated[Path | None, Option(metavar="NEW.bci", help="With --learn: write what was learned to this model.")]
Headless = Annotated[bool, Option("--headless", metavar="", help="Show decisions in the terminal, not in a window.")]
Local = Annotated[
    bool,
    Option(
        "--local",
        metavar="",
        help="Look for LSL streams on this machine only, and let no other machine find ours. It is no firewall: "
        "programs here see them, their ports stay open to whoever knows them, and --send goes where it says.",
    ),
]
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite", metavar="", help="Replace a file that is not an earlier result of this kind. Never an input."
    ),
]
FeatureSets = Annotated[
    str | None,
    Option("--features", metavar="SET,...", help="Feature sets in place of the config's, such as scaling,hjorth."),
]
Replayed = Annotated[
    str | None, Option("--replay", metavar="FILE", help="Play this recording in the window, in place of a stream.")
]
Speed = Annotated[float, Option(metavar="X", help="How many times faster than real time a recording is played.")]
Fusion = Annotated[str | None, Option(metavar="RULE", help="Another fusion rule than the model's, such as median.")]
MemberColumns = Annotated[
    bool, Option("--member-columns", metavar="", help="Also write each member's probabilities, as HM/lda/p_left.")
]
Subject = Annotated[str | None, Option(metavar="REGEX", help="What in a file's path names its subject.")]
Json = Annotated[bool, Option("--json", metavar="", help="Print JSON.")]
Jobs = Annotated[int, Option(metavar="N", help="How many cores to use; -1 is all of them.")]


def _option(panel: str, metavar: str, description: str) -> Any:
    return Option(metavar=metavar, help=description, rich_help_panel=panel, show_default=False)


def comma_list(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def whole_numbers(text: str, option: str) -> list[int]:
    parts = comma_list(text) or []
    if not all(part.isdecimal() and int(part) > 1 for part in parts):
        raise BciStreamError(f"{option} takes whole numbers above 1, separated by commas, not {text!r}.")
    return list(dict.fromkeys(map(int, parts)))


def _words(group: Any) -> list[str]:
    """A group's options as they would be typed."""
    given = {field.name: getattr(group, field.name) for field in fields(group)}
    listed = {name: value if isinstance(value, list) else [value] for name, value in given.items() if value is not None}
    return [
        word
        for name, values in listed.items()
        for value in values
        for word in (f"--{name.replace('_', '-')}", str(value))
    ]


@dataclass(frozen=True)
class SignalOptions:
    """What a file or a stream may not say about itself."""

    events: Annotated[
        list[str] | None, _option("Input", "MARKER=CLASS,...", "More markers that are cues, such as 1=left,2=right.")
    ] = None
    channels: Annotated[str | None, _option("Input", "NAME,...", "The names of all channels, in order.")] = None
    unit: Annotated[str | None, _option("Input", "UNIT", "V, mV, uV, nV, or microvolts per count.")] = None

    def keywords(self) -> dict[str, Any]:
        from bci_stream.signals.cues import parse_mapping

        return {"events": parse_mapping(self.events or ()), "channels": comma_list(self.channels), "unit": self.unit}


@dataclass(frozen=True)
class Reading(SignalOptions):
    sfreq: Annotated[float | None, _option("Input", "HZ", "The sampling rate, unless the file states it.")] = None
    labels: Annotated[
        list[Path] | None, _option("Input", "FILE", "True labels: once for each recording that lacks some.")
    ] = None
    cue_time: Annotated[float | None, _option("Input", "SECONDS", "Where the cue lies in a stored trial.")] = None
    trials: Annotated[
        str | None, _option("Input", "FIRST:END", "Only these trials, counted from 0, such as :140 or 140:.")
    ] = None
    xdf_stream: Annotated[str | None, _option("Input", "NAME", "Which signal of an XDF file.")] = None
    label_column: Annotated[
        str | None, _option("Input", "NAME", "The column, trigger channel or variable that holds the cues.")
    ] = None
    keep: Annotated[str | None, _option("Input", "NAME,...", "Use just these columns or channels as the EEG.")] = None
    axes: Annotated[
        str | None, _option("Input", "AXIS,...", "The axes of a stored array, such as trials,channels,samples.")
    ] = None
    label_from: Annotated[
        Literal["name", "folder"] | None,
        _option("Input", "name|folder", "Each file is one trial, whose class is in its name or is its folder's."),
    ] = None

    def inputs(self, *files: str | None) -> list[str | Path | None]:
        """These recordings, and the other files that are read with them."""
        return [*files, *(self.labels or ())]

    def open(self, *files: str) -> "list[Recording]":
        if self.label_from:
            return [self._read(files, self.labels[0] if self.labels else None)]
        return [self.open_one(file, labels) for file, labels in zip(files, self.labels_for(files), strict=True)]

    def open_replayed(self, path: Path, named: str | None) -> "Recording":
        """The options are for the file that the command has `named`, and not for one that is picked in a window."""
        return (self.open(named) if named and path == Path(named) else Reading().open(str(path)))[0]

    def open_each(self, *files: str) -> "list[Recording]":
        """Open the files, and keep each a recording of its own even where it is a single trial."""
        from bci_stream.recordings.trial_files import read_each_trial_file

        if not self.label_from:
            return self.open(*files)
        options = self._options(self.labels[0] if self.labels else None)
        return read_each_trial_file(files, self.label_from, options)[self._chosen_trials()]

    def labels_for(self, files: tuple[str, ...]) -> list[Path | None]:
        """Label files go to the recordings in order: to all of them, or else to those with unlabelled cues."""
        given: list[Path | None] = [*(self.labels or ())]
        if len(given) in (0, len(files)):
            return given or [None] * len(files)
        lacking = [any(cue.label == "unknown" for cue in self.open_one(file, None).cues) for file in files]
        if sum(lacking) != len(given):
            raise BciStreamError(
                f"--labels is given {len(given)} times, but {sum(lacking)} of the {len(files)} recordings have "
                "cues without a label. Give it once for each of those, in their order."
            )
        return [given.pop(0) if lacks else None for lacks in lacking]

    def open_one(self, file: str, labels: Path | None, verbatim: bool = False) -> "Recording":
        return self._read((file,), labels, verbatim)

    def _read(self, files: tuple[str, ...], labels: Path | None, verbatim: bool = False) -> "Recording":
        from bci_stream.recordings.reading import read_with
        from bci_stream.recordings.trial_files import read_trial_files

        options = self._options(labels, verbatim)
        recording = (
            read_trial_files(files, self.label_from, options) if self.label_from else read_with(files[0], options)
        )
        chosen = self._chosen_trials()
        return recording if self.trials is None else recording.only_trials(chosen.start, chosen.stop)

    def _options(self, labels: Path | None, verbatim: bool = False) -> "ReadOptions":
        from bci_stream.recordings.options import ReadOptions

        keywords = {"sfreq": self.sfreq, "cue_time": self.cue_time, "xdf_stream": self.xdf_stream, **self.keywords()}
        keywords |= {"label_column": self.label_column, "keep": comma_list(self.keep), "axes": comma_list(self.axes)}
        return ReadOptions(labels, verbatim=verbatim, **keywords)

    def _chosen_trials(self) -> slice:
        try:
            first, end = (int(part) if part else None for part in (self.trials or ":").split(":"))
        except ValueError:
            raise BciStreamError(f"--trials takes FIRST:END, such as 0:140 or 140:, not {self.trials!r}.") from None
        return slice(first, end)

    def refuse_for_stream(self) -> None:
        """Refuse the options that only a file can obey."""
        if given := str(replace(self, events=None, channels=None, unit=None, keep=None)):
            raise BciStreamError(f"{given} is for a recording, and cannot apply to a stream. Leave it out.")

    def __str__(self) -> str:
        return shlex.join(_words(self))


@dataclass(frozen=True)
class Connection(SignalOptions):
    markers: Annotated[list[str] | None, _option("Input", "NAME", "A stream of cues, beside NAME-markers.")] = None
    timeout: Annotated[float, _option("Input", "SECONDS", "How long to wait for the streams (10).")] = 10.0
    local: Local = False
    board: BoardName = None
    port: Port = None

    def refuse_for_replay(self, stream: str | None) -> None:
        if stream or self.board or self.port or self.markers:
            raise BciStreamError(
                "--replay provides the signal and its cues. Leave out --stream, --board and --markers."
            )

    @property
    def inputs(self) -> list[str | None]:
        """The playback board reads the file that its port names."""
        return [self.port]

    def origin(self, stream: str | None, is_simulated: bool = False) -> "Origin":
        """Say where the signal comes from. A board's signal goes by the board's name, unless --stream gives another."""
        from bci_stream.live.supply import Origin

        if self.board is None and self.port is not None:
            raise BciStreamError("--port is the address of a board. Name the board with --board.")
        if not (stream or self.board):
            raise BciStreamError("Name the signal's stream with --stream, or a board with --board.")
        return Origin(
            "simulated" if is_simulated else "board" if self.board else "stream",
            stream or "",
            self.board or "",
            self.port,
            channels=comma_list(self.channels),
            unit=self.unit,
            markers=self.markers or (),
            timeout=self.timeout,
            is_local=self.local,
        )

    def connect(self, stream: str | None, keep: str | None = None) -> "Source":
        """Receive the signal, or the channels of it that `keep` lists. A board runs until the command ends."""
        from bci_stream.live.supply import open_source

        return open_source(self.resources, self.origin(stream)._replace(keep=comma_list(keep))).connect(
            self.keywords()["events"]
        )

    @functools.cached_property
    def resources(self) -> ExitStack:
        return ExitStack()


def confine_if(local: bool) -> None:
    from bci_stream.live.liblsl import confine_to_this_machine

    if local:
        confine_to_this_machine()


@dataclass(frozen=True)
class Choice:
    """A config, and the keys of it that the benchmark varies."""

    config: ConfigName = "default"
    features: Annotated[str | None, _option("Decoder", "SET,...", "Feature sets, such as HM,bandpower.")] = None
    classifiers: Annotated[str | None, _option("Decoder", "NAME,...", "Classifiers, such as lda,svmg; or none.")] = None
    fusion: Annotated[str | None, _option("Decoder", "RULE", "The fusion rule; for bench, a list of rules.")] = None
    switch: Switch = None
    pipelines: Annotated[
        str | None,
        _option("Decoder", "NAME,...", "Estimators of whole trials: csp-lda, tangent-space, or lab.riemann."),
    ] = None

    def load(self, for_bench: bool = False) -> "Config":
        rules = comma_list(self.fusion) if for_bench else self.fusion and [self.fusion]
        given = {
            "features": comma_list(self.features),
            "classifiers": [] if self.classifiers == "none" else comma_list(self.classifiers),
            "pipelines": comma_list(self.pipelines),
            "fusion": rules[0] if rules else None,
            "evidence": {"switch": self.switch} if self.switch else None,
        }
        grid = {"classifiers": None if self.classifiers is None else [], "fusion": rules if for_bench else None}
        bench = {key: value for key, value in grid.items() if value is not None}
        overrides: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        if self.pipelines == "none":
            overrides["pipelines"] = []
        return bci_stream.load_config(self.config, bench=bench, **overrides)

    def __str__(self) -> str:
        return shlex.join(_words(self))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is one of the dataclasses above into an option per field, as Typer needs."""
    parameters = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in parameters.items() if p.annotation in (Reading, Connection, Choice)}
    spread = {name: p.replace(kind=p.KEYWORD_ONLY) for name, p in parameters.items() if name not in groups}
    for field in (field for group in groups.values() for field in fields(group)):
        spread[field.name] = inspect.Parameter(
            field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
        )

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        made = {
            name: group(**{field.name: given[field.name] for field in fields(group)}) for name, group in groups.items()
        }
        arguments = {name: given[name] for name in parameters if name not in groups}
        with made["connection"].resources if "connection" in made else ExitStack():
            command(**arguments, **made)

    gathered.__signature__ = inspect.Signature(list(spread.values()))  # type: ignore[attr-defined]
    gathered.__annotations__ = {name: parameter.annotation for name, parameter in spread.items()}
    return gathered


def feature_config(name: str, feature_sets: str | None) -> "Config":
    return bci_stream.load_config(name, **({} if feature_sets is None else {"features": comma_list(feature_sets)}))


def cued_config(name: str) -> "Config":
    """For an experiment with cues and feedback."""

    if not (config := bci_stream.load_config(name)).evidence.paradigm.is_time_locked:
        raise BciStreamError(f"The config {name} is for lasting states, which need no cues. Use `train`, then `run`.")
    return config
