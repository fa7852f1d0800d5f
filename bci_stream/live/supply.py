"""Opening a signal, whether it is an LSL stream, a board, a recording or the simulated subject."""

import os
import secrets
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Literal, NamedTuple

from bci_stream.live.board_receiver import BoardReceiver
from bci_stream.live.boards import Board
from bci_stream.live.liblsl import confine_to_this_machine
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.outlets import MarkerOutlet
from bci_stream.live.senders import Replay, SimulatedAmplifier
from bci_stream.live.source import Source
from bci_stream.live.threads import running
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording


class Origin(NamedTuple):
    """Says where a signal comes from, and what it does not say about itself."""

    kind: Literal["stream", "board", "recording", "simulated"]
    stream: str = ""
    """The selector of a stream, or the name to give any other signal."""
    board: str = ""
    port: str | None = None
    recording: Recording | None = None
    able: Sequence[str] | None = None
    """The imagery that a simulated subject can do, if not all."""
    speed: float = 1.0
    """How many times faster than real time a recording or the simulated subject runs."""
    channels: Sequence[str] | None = None
    unit: str | None = None
    keep: Sequence[str] | None = None
    """The channels to take as the EEG, if not all that seem to be."""
    markers: Sequence[str] = ()
    """Further streams of markers that the user has named."""
    timeout: float = 10.0
    is_local: bool = False


class Supply(NamedTuple):
    """Holds a signal that is running. Each run of an experiment connects to it anew."""

    origin: Origin
    board: Board | None
    simulated: SimulatedAmplifier | None
    cues: MarkerOutlet | None
    """The stream on which we send the cues that we show, if we show any."""

    def own_markers(self) -> list[str]:
        """Return the streams and trigger channels that bring markers: the signal's own, and those named."""
        if self.origin.kind != "stream":
            return list(self.origin.markers)
        found = LslReceiver(self.origin.stream, self.origin.markers).cue_sources()
        return [name for name in found if not self.cues or name != self.cues.name]

    def connect(self, events: Mapping[str, str] | None = None, follows_our_cues: bool = False) -> Source:
        """Receive the signal. `events` map its markers to classes, unless only our own `cues` are to be followed."""
        origin = self.origin
        markers = [*([self.cues.name] if self.cues else []), *origin.markers]
        receiver = (
            BoardReceiver(self.board, origin.stream, markers, origin.timeout)
            if self.board
            else LslReceiver(origin.stream, markers, origin.timeout)
        )
        source = Source(
            receiver, ReadOptions(events=events, channels=origin.channels, unit=origin.unit, keep=origin.keep)
        )
        return source.take_cues_only_from(self.cues.name) if self.cues and follows_our_cues else source


def open_source(stack: ExitStack, origin: Origin, cued_classes: Sequence[str] = ()) -> Supply:
    """Start whatever sends the signal, which runs until the stack closes. With `cued_classes`, we show the cues."""
    if origin.is_local or origin.kind in ("recording", "simulated"):
        confine_to_this_machine()
    if not origin.stream and origin.kind != "stream":
        origin = origin._replace(stream=origin.board.partition(":")[0] or f"simulated-subject-{os.getpid()}")
    board = simulated = cues = None
    if cued_classes:
        cues = MarkerOutlet(f"{origin.stream}-cues", cued_classes)
        stack.callback(cues.close)
    if origin.kind == "board":
        board = stack.enter_context(Board(origin.board, origin.port, origin.channels))
    elif origin.kind == "simulated":
        # Each has noise of its own, as each day of a person has.
        obeyed = cues.name if cues else origin.markers[0]
        simulated = SimulatedAmplifier(origin.stream, obeyed, secrets.randbits(32), origin.speed, origin.able)
        stack.enter_context(running(simulated))
    elif origin.recording:
        stack.enter_context(running(Replay(origin.recording, origin.stream, origin.speed)))
    return Supply(origin, board, simulated, cues)
