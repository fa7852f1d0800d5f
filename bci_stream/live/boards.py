"""Amplifiers that BrainFlow drives, by name."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError, missing_extra
from bci_stream.signals.channels import numbered_names

_PLAYBACK = "playback"
_MAC_ADDRESS = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"(\d+(?:\.\d+){3})(?::(\d+))?")


class Rows(NamedTuple):
    samples: FloatArray
    """(n_samples, n_channels), in microvolts."""
    stamps: FloatArray
    counter: FloatArray
    markers: FloatArray


def _brainflow() -> Any:
    try:
        import brainflow
    except ImportError:
        raise missing_extra("Boards need BrainFlow", "boards") from None
    brainflow.BoardShim.disable_board_logger()
    return brainflow


def _board_ids() -> dict[str, int]:
    """BrainFlow's names, such as CYTON_DAISY_BOARD, as we spell them: cyton-daisy."""
    return {_plain(board.name): board.value for board in _brainflow().BoardIds if board.value >= -1}


def board_names() -> list[str]:
    """Empty without BrainFlow."""
    return sorted(_board_ids()) if find_spec("brainflow") else []


def _plain(name: str) -> str:
    return re.sub(r"-board\b|-file\b", "", re.sub(r"[_ +]", "-", name.casefold()))


class Board:
    """`name` is a board, or "playback:BOARD" with a file of that board as `port`. Entering it connects."""

    def __init__(self, name: str, port: str | None = None, ch_names: Sequence[str] | None = None) -> None:
        brainflow, ids = _brainflow(), _board_ids()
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
        self.title, self.sfreq = f"{name} board", float(self._layout["sampling_rate"])
        stated = self._layout.get("eeg_names", "").split(",")
        self.ch_names = list(
            ch_names or (stated if len(stated) == len(self._rows) else numbered_names(len(self._rows)))
        )
        if len(self.ch_names) != len(self._rows):
            raise BciStreamError(f"--channels gives {len(self.ch_names)} names, and {layout} has {len(self._rows)}.")

        self._played_markers: FloatArray | None = None
        parameters = brainflow.BrainFlowInputParams()
        if self.is_playback:
            if not port or not Path(port).is_file():
                raise BciStreamError("The playback board needs a file that BrainFlow recorded. Give it with --port.")
            parameters.file, parameters.master_board = str(Path(port).resolve()), ids[layout]
            self._played_markers = self._markers_in(parameters.file)
        elif port:
            _set_address(parameters, port)
        self._shim = brainflow.BoardShim(
            brainflow.BoardIds.PLAYBACK_FILE_BOARD if self.is_playback else ids[layout], parameters
        )

    def _markers_in(self, file: str) -> FloatArray:
        """BrainFlow blanks the markers of a file that it plays."""
        with self._explained():
            table = _brainflow().DataFilter.read_file(file)
        if len(table) != self._layout["num_rows"]:
            raise BciStreamError(
                f"{file} has {len(table)} columns, and a file of the {self._layout['name']} board has "
                f"{self._layout['num_rows']}. Name the board that recorded it, as in --board playback:cyton."
            )
        return np.asarray(table[self._layout["marker_channel"]])

    def __enter__(self) -> Self:
        with self._explained():
            self._shim.prepare_session()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(_brainflow().BrainFlowError):
            self._shim.release_session()

    @contextmanager
    def streaming(self) -> Iterator[None]:
        with self._explained():
            self._shim.start_stream()
            yield

    def read(self) -> Rows:
        table, layout = self._shim.get_board_data(), self._layout

        def row(key: str) -> FloatArray:
            return np.asarray(table[layout[key]]) if key in layout else np.zeros(table.shape[1])

        markers = row("marker_channel")
        if self._played_markers is not None:
            markers, self._played_markers = np.split(self._played_markers, [table.shape[1]])
        return Rows(table[self._rows].T, row("timestamp_channel"), row("package_num_channel"), markers)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _brainflow().BrainFlowError as error:
            raise BciStreamError(
                f"BrainFlow cannot use the {self.title} ({error}). Check that it is switched on and that no other "
                "program has it, and give its serial port or address with --port."
            ) from None


def _set_address(parameters: Any, port: str) -> None:
    """What kind of address it is shows in its form."""
    if _MAC_ADDRESS.fullmatch(port):
        parameters.mac_address = port
    elif match := _IP_ADDRESS.fullmatch(port):
        parameters.ip_address, parameters.ip_port = match[1], int(match[2] or 0)
    elif re.fullmatch(r"/.*|COM\d+", port, re.IGNORECASE):
        parameters.serial_port = port
    else:
        parameters.serial_number = port
