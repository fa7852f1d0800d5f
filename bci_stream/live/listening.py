"""Live decisions for a user's own program."""

import queue
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.decoder import Decoder, DecoderChoice
from bci_stream.live.backlog import Chunk
from bci_stream.live.loop import LiveLoop
from bci_stream.live.outputs import Change
from bci_stream.live.supply import Origin, open_source
from bci_stream.live.threads import running

_MOST_WAITING = 4096  # Beyond so many decisions that nobody has taken, the oldest are dropped.


@dataclass(frozen=True)
class LiveDecision:
    """What `listen` gives once per hop.

    Attributes:
        time: When the decision's last sample was taken, in seconds on the LSL clock.
        command: The class that is commanded, or None.
        probabilities: By class. It is empty when a command is withdrawn for lack of a signal.
        gate: Why no command can be given, such as "C3: muscle". It is None while the signal is sound.
    """

    time: float
    command: str | None
    probabilities: dict[str, float]
    gate: str | None = None

    @property
    def label(self) -> str | None:
        """The most probable class, or None if there are no probabilities."""
        return max(self.probabilities, key=self.probabilities.__getitem__, default=None)


@contextmanager
def listen(
    decoder: Decoder | str | Path,
    stream: str = "EEG",
    *,
    markers: Sequence[str] = (),
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    events: Mapping[str, str] | None = None,
    timeout: float = 10.0,
    local: bool = False,
) -> Iterator[Iterator[LiveDecision]]:
    """Decode an LSL stream in the background, for as long as a `with` block lasts. It publishes nothing.

    Args:
        decoder: A decoder, a model's path, or a name such as "generic" or "generic:fists,feet".
        stream: The signal's name, its source id, or NAME@HOST.
        markers: Further streams to take cues from.
        channels: The names of all the stream's channels, in order, in place of its own.
        unit: That of its numbers: "V", "mV", "uV", "nV", or microvolts per count.
        events: What markers mean, such as `{"1": "left"}`.
        timeout: How many seconds to wait for the stream to appear.
        local: Whether to look for streams on this machine only. That then holds for the whole process, and works only
            if nothing in it has used LSL before.

    Yields:
        An iterator over a decision per hop, which ends when a replay does. A decision that is seconds old
            when the program takes it has no command, and one that is minutes old is dropped.

    Raises:
        BciStreamError: If the stream does not appear in time, several answer to the name, or it lacks a channel of the
            model.
    """
    choice = decoder if isinstance(decoder, Decoder) else DecoderChoice(decoder)
    origin = Origin("stream", stream, channels=channels, unit=unit, markers=markers, timeout=timeout, is_local=local)
    source = open_source(ExitStack(), origin).connect(events)  # Another program sends it, so nothing is started.
    if isinstance(choice, DecoderChoice):
        choice = choice.decoder(source.sfreq, source.ch_names, f'stream "{source.name}"')
    loop = LiveLoop(source, choice, publishes=False)
    waiting: queue.SimpleQueue[LiveDecision] = queue.SimpleQueue()

    def put(decision: LiveDecision) -> None:
        if waiting.qsize() >= _MOST_WAITING:
            waiting.get()
        waiting.put(decision)

    def on_decisions(chunk: Chunk, decisions: Decisions | None) -> None:
        assert decisions is not None
        columns = (
            chunk.stamps_of(decisions.samples),
            decisions.commands,
            decisions.probabilities.tolist(),
            decisions.gate,
        )
        for time, command, row, gate in zip(*columns, strict=True):
            put(LiveDecision(time, command, dict(zip(decisions.classes, row, strict=True)), gate))

    def on_change(change: Change) -> None:
        if not change.probabilities:
            put(LiveDecision(change.time, None, {}, "no signal"))

    def decisions() -> Iterator[LiveDecision]:
        while not (finished.done() and waiting.empty()):
            try:
                decision = waiting.get(timeout=0.1)
            except queue.Empty:
                continue
            yield replace(decision, command=None) if loop.is_stale(decision.time) else decision
        finished.result()

    loop.watchers.append(on_decisions)
    loop.on_change.append(on_change)
    with running(loop) as finished:
        yield decisions()
