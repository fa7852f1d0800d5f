"""Amplifiers that BrainFlow drives, by name."""

import difflib
import os
import re
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError, missing_extra
from bci_stream.live.board_settings import board_settings, needs_serial_port, ports_in_words
from bci_stream.live.liblsl import now
from bci_stream.signals.channels import numbered_names

_JUMP_BACK = 1.0
"""A stamp that is so many seconds before the last one begins another recording, which follows at once."""
_PLAYBACK = "playback"


class Playback:
    """Plays a file that BrainFlow recorded, from the first call of `get_board_data`.

    `layout` is BrainFlow's description of the board. BrainFlow's own playback blanks the markers and stamps each row
    anew, so the losses found in a file would depend on the machine's load.
    """

    def __init__(self, file: str | None, layout: Mapping[str, Any]) -> None:
        self._table = _read(file, layout)
        self._stamp_column = layout["timestamp_channel"]
        stamps = self._table[:, self._stamp_column]
        steps = np.diff(stamps, prepend=stamps[0])
        steps = np.where(np.isfinite(steps) & (steps > -_JUMP_BACK), steps, 0)
        self._due = np.maximum.accumulate(np.cumsum(steps))
        self._start: float | None = None
        self._n_played = 0

    def get_board_data(self) -> FloatArray:
        """Return the samples since the last call as a BoardShim does, (n_columns, n_samples), but stamped on LSL's
        clock.
        """
        if self._start is None:
            self._start = now()
        rows = slice(self._n_played, int(self._due.searchsorted(now() - self._start, "right")))
        self._n_played = rows.stop
        table = self._table[rows].T.copy()
        table[self._stamp_column] = self._start + self._due[rows]
        return table


def _read(file: str | None, layout: Mapping[str, Any]) -> FloatArray:
    if not file or not Path(file).is_file():
        raise BciStreamError("The playback board needs a file that BrainFlow recorded. Give it with --port.")
    try:
        with Path(file).open(encoding="ascii") as lines, warnings.catch_warnings(action="error"):
            table = np.loadtxt((line.replace(",", " ") for line in lines), comments=None, ndmin=2)
    except (ValueError, UserWarning):
        raise BciStreamError(
            f"{file} is no file that BrainFlow recorded: those hold rows of numbers, and no header. "
            f"To play any other recording, use: bci-stream replay {file}"
        ) from None
    if table.shape[1] != layout["num_rows"]:
        raise BciStreamError(
            f"{file} has {table.shape[1]} columns, and a file of the {layout['name']} board has "
            f"{layout['num_rows']}. Name the board that recorded it, as in --board playback:cyton."
        )
    return table


class Rows(NamedTuple):
    samples: FloatArray
    """(n_samples, n_channels), in microvolts."""
    stamps: FloatArray
    counter: FloatArray
    markers: FloatArray


def load_brainflow() -> Any:
    try:
        import brainflow

        # It finds its libraries by a call that fails on Python 3.11, and then by pkg_resources, which is gone.
        for module in (brainflow.board_shim, brainflow.data_filter):
            module.files = lambda _: files("brainflow")
        brainflow.BoardShim.disable_board_logger()
    except Exception as error:  # Its libraries may be for another processor, or lack one of the system's.
        if isinstance(error, ImportError) and error.name == "brainflow":
            raise missing_extra("Boards need BrainFlow", "boards") from None
        raise BciStreamError(f"BrainFlow does not load ({error}). Try: pip install --upgrade brainflow.") from None
    return brainflow


def _board_ids() -> dict[str, int]:
    """Return BrainFlow's boards by our spelling of their names, such as cyton-daisy for CYTON_DAISY_BOARD."""
    return {_plain(board.name): board.value for board in load_brainflow().BoardIds if board.value >= -1}


def board_names() -> list[str]:
    """Return the names of the boards that record EEG. There are none if BrainFlow is missing or broken."""
    try:
        describe = load_brainflow().BoardShim.get_board_descr
    except BciStreamError:
        return []
    return sorted(name for name, number in _board_ids().items() if describe(number).get("eeg_channels"))


def _plain(name: str) -> str:
    return re.sub(r"-board\b|-file\b", "", re.sub(r"[_ +]", "-", name.casefold()))


class Board:
    """Drives an amplifier.

    `name` is a board, or "playback:BOARD" with a file of that board as `port`. Entering it connects.
    """

    def __init__(self, name: str, port: str | None = None, ch_names: Sequence[str] | None = None) -> None:
        brainflow = load_brainflow()
        ids = _board_ids()
        kind, _, master = _plain(name).partition(":")
        self.is_playback = kind == _PLAYBACK
        layout = (master or "synthetic") if self.is_playback else _plain(name)
        if layout not in ids:
            close = difflib.get_close_matches(layout, ids, n=3)
            raise BciStreamError(f"There is no board {name}. Use one of {', '.join(close or ids)}.")
        self._layout = brainflow.BoardShim.get_board_descr(ids[layout])
        self._rows = self._layout.get("eeg_channels")
        if not self._rows:
            raise BciStreamError(f"The board {layout} has no EEG channels.")
        self.title = f"{name} board"
        self.sfreq = float(self._layout["sampling_rate"])
        stated = self._layout.get("eeg_names", "").split(",")
        self.ch_names = list(
            ch_names or (stated if len(stated) == len(self._rows) else numbered_names(len(self._rows)))
        )
        if len(self.ch_names) != len(self._rows):
            raise BciStreamError(f"--channels gives {len(self.ch_names)} names, and {layout} has {len(self._rows)}.")

        self._name = layout
        self._id = ids[layout]
        self._source: Any = Playback(port, self._layout) if self.is_playback else None
        self._settings = {} if self.is_playback else board_settings(layout, port)
        self._stack = ExitStack()
        self._reader: object = None
        self._turn = threading.Lock()

    def __enter__(self) -> Self:
        """The board starts at once, so that its failure is seen here."""
        if self.is_playback:
            return self
        brainflow = load_brainflow()
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
            parameters = brainflow.BrainFlowInputParams()
            vars(parameters).update(self._settings)
            self._source = brainflow.BoardShim(self._id, parameters)
            stack.callback(self._release)
            with self._explained():
                self._source.prepare_session()
                self._source.start_stream()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _release(self) -> None:
        with suppress(load_brainflow().BrainFlowError):
            self._source.release_session()
        del self._source  # Its destructor fails noisily if it is left until Python exits.

    def take_over(self, reader: object) -> None:
        """From now on the samples go to this reader alone. Those that nobody has fetched are old, and are dropped."""
        with self._turn:
            self._reader = reader
            if not self.is_playback:
                self._fetch()

    def _fetch(self) -> FloatArray:
        try:
            return np.asarray(self._source.get_board_data())
        except load_brainflow().BrainFlowError:
            with self._explained():  # Only a failure within it is logged.
                return np.asarray(self._source.get_board_data())

    def clock_offset(self) -> float:
        """Return what to add to the stamps for LSL's clock. BrainFlow stamps by Unix time."""
        return 0.0 if self.is_playback else now() - time.time()

    def read(self, reader: object) -> Rows | None:
        """Return the rows that have come, or None if none has, or another reader has taken over."""
        with self._turn:
            if reader is not self._reader or not (table := self._fetch()).size:
                return None
        layout = self._layout

        def row(key: str) -> FloatArray:
            return np.asarray(table[layout[key]]) if key in layout else np.zeros(table.shape[1])

        return Rows(table[self._rows].T, row("timestamp_channel"), row("package_num_channel"), row("marker_channel"))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Explain a failure. BrainFlow's exceptions give only a code. The cause is in its log."""
        brainflow = load_brainflow()
        log_file = self._folder / "log"
        with suppress(brainflow.BrainFlowError):
            brainflow.BoardShim.set_log_file(str(log_file))
            brainflow.BoardShim.set_log_level(brainflow.LogLevels.LEVEL_ERROR)
        try:
            yield
        except brainflow.BrainFlowError as error:
            logged = log_file.read_text("utf-8", "replace").splitlines() if log_file.exists() else []
            said = "; ".join([str(error), *dict.fromkeys(line.rpartition("] ")[2] for line in logged[-3:])])
            advice = "Check that it is switched on and that no other program has it. --port gives its address."
            if needs_serial_port(self._name):
                advice += f" {ports_in_words()}"
            raise BciStreamError(f"BrainFlow cannot use the {self.title} ({said}). {advice}") from None
        finally:
            brainflow.BoardShim.disable_board_logger()
            with suppress(brainflow.BrainFlowError):
                brainflow.BoardShim.set_log_file(os.devnull)
