"""The signal for an experiment: a stream, a board or the simulated subject, with the stream that carries its cues."""

import os
import secrets
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Literal, NamedTuple

from bci_stream.live.board_receiver import BoardReceiver
from bci_stream.live.boards import Board
from bci_stream.live.liblsl import confine_to_this_machine
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.outlets import MarkerOutlet
from bci_stream.live.simulated_amplifier import SimulatedAmplifier
from bci_stream.live.source import Source
from bci_stream.live.threads import running
from bci_stream.recordings.options import ReadOptions


class Origin(NamedTuple):
    kind: Literal["simulated", "stream", "board"]
    name: str = ""
    port: str | None = None
    channels: Sequence[str] | None = None
    able: Sequence[str] | None = None
    """The imagery that a simulated subject can do, if not all."""
    markers: Sequence[str] = ()
    """Further streams of markers that the operator has named."""


def simulated_subject(
    stack: ExitStack, stream: str, cues: str, speed: float = 1.0, able: Sequence[str] | None = None
) -> SimulatedAmplifier:
    """It runs until the stack closes. Each has noise of its own, as each day of a person has."""
    amplifier = SimulatedAmplifier(stream, cues, secrets.randbits(32), speed, able)
    stack.enter_context(running(amplifier))
    return amplifier


class Supply:
    """What it starts runs until the stack closes."""

    def __init__(self, stack: ExitStack, origin: Origin, classes: Sequence[str], speed: float = 1.0) -> None:
        self._stream, self._options = origin.name, ReadOptions()
        self._is_stream = origin.kind == "stream"
        self._named = origin.markers
        self._board: Board | None = None
        self.simulated: SimulatedAmplifier | None = None
        if origin.kind == "simulated":
            confine_to_this_machine()
            self._stream = f"simulated-subject-{os.getpid()}"
        self.cues = MarkerOutlet(f"{self._stream}-cues", classes)
        stack.callback(self.cues.close)
        if origin.kind == "simulated":
            self.simulated = simulated_subject(stack, self._stream, self.cues.name, speed, origin.able)
        elif origin.kind == "board":
            self._board = stack.enter_context(Board(origin.name, origin.port, origin.channels))
        else:
            self._options = ReadOptions(channels=origin.channels)

    def own_markers(self) -> list[str]:
        """The streams and trigger channels that bring markers: those of the signal, and those that were named."""
        if not self._is_stream:
            return list(self._named)
        return [name for name in LslReceiver(self._stream, self._named).cue_sources() if name != self.cues.name]

    def connect(self, events: Mapping[str, str] | None = None) -> Source:
        """With `events`, which map its markers to classes, the stream's own cues are followed, and else only ours."""
        markers = [self.cues.name, *self._named]
        receiver = (
            BoardReceiver(self._board, self._stream, markers) if self._board else LslReceiver(self._stream, markers)
        )
        source = Source(receiver, replace(self._options, events=events))
        return source if events is not None else source.take_cues_only_from(self.cues.name)
