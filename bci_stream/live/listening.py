"""Live decisions and live features for a user's own program."""

import queue
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path
from typing import Generic, TypeVar

from bci_stream.arrays import Float32Array
from bci_stream.config import Config, load_config
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.decoder import Decoder, DecoderChoice
from bci_stream.features.quality import describe
from bci_stream.live.backlog import Chunk
from bci_stream.live.loop import LiveLoop
from bci_stream.live.outputs import Change
from bci_stream.live.supply import Origin, open_source
from bci_stream.live.threads import running
from bci_stream.pipeline.frames import FrameBatch

_MOST_WAITING = 4096  # Beyond so many decisions or frames that nobody has taken, the oldest are dropped.
_Item = TypeVar("_Item")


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


@dataclass(frozen=True)
class LiveFrame:
    """What `listen_features` gives once per hop.

    Attributes:
        time: When the frame's last sample was taken, in seconds on the LSL clock.
        values: Each feature by its name, such as "bandpower/O1/8-13". Those of a flat or missing channel are NaN.
        gate: What is wrong with the signal, such as "O1: muscle". It is None while the signal is sound.
    """

    time: float
    values: dict[str, float]
    gate: str | None = None


class _Mailbox(Generic[_Item]):
    """Carries items from the live loop's thread to the user's."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[_Item] = queue.Queue()

    def put(self, item: _Item) -> None:
        with suppress(queue.Empty):
            if self._waiting.qsize() >= _MOST_WAITING:
                self._waiting.get_nowait()
        self._waiting.put(item)

    def until(self, finished: Future[None]) -> Iterator[_Item]:
        """Yield the items until the loop has finished, and then raise what it raised."""
        while not (finished.done() and self._waiting.empty()):
            with suppress(queue.Empty):
                yield self._waiting.get(timeout=0.1)
        finished.result()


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
    mailbox = _Mailbox[LiveDecision]()

    def on_decisions(chunk: Chunk, decisions: Decisions | None) -> None:
        assert decisions is not None
        columns = (
            chunk.stamps_of(decisions.samples),
            decisions.commands,
            decisions.probabilities.tolist(),
            decisions.gate,
        )
        for time, command, row, gate in zip(*columns, strict=True):
            mailbox.put(LiveDecision(time, command, dict(zip(decisions.classes, row, strict=True)), gate))

    def on_change(change: Change) -> None:
        if not change.probabilities:
            mailbox.put(LiveDecision(change.time, None, {}, "no signal"))

    loop.watchers.append(on_decisions)
    loop.on_change.append(on_change)
    with running(loop) as finished:
        yield (replace(one, command=None) if loop.is_stale(one.time) else one for one in mailbox.until(finished))


@contextmanager
def listen_features(
    stream: str = "EEG",
    config: Config | str | Path = "default",
    *,
    features: Sequence[str] | None = None,
    keep: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    timeout: float = 10.0,
    local: bool = False,
) -> Iterator[Iterator[LiveFrame]]:
    """Compute an LSL stream's features in the background, for as long as a `with` block lasts. It publishes nothing.

    Args:
        stream: The signal's name, its source id, or NAME@HOST.
        config: A `Config`, a preset's name, or the path of a TOML file.
        features: Feature sets in place of the config's, such as `["relative"]`.
        keep: The channels to use, if not all of the stream's EEG.
        channels: The names of all the stream's channels, in order, in place of its own.
        unit: That of its numbers: "V", "mV", "uV", "nV", or microvolts per count.
        timeout: How many seconds to wait for the stream to appear.
        local: Whether to look for streams on this machine only, as for `listen`.

    Yields:
        An iterator over a frame per hop, which ends when a replay does. Gaps up to the config's `fill` are bridged. A
            frame that is minutes old when the program takes it is dropped.

    Raises:
        BciStreamError: If the stream does not appear in time, several answer to the name, or the config does not suit
            the signal.
    """
    settings = load_config(config, **({} if features is None else {"features": features}))
    origin = Origin("stream", stream, channels=channels, unit=unit, keep=keep, timeout=timeout, is_local=local)
    loop = LiveLoop(open_source(ExitStack(), origin).connect(), features=settings, publishes=False)
    assert loop.pipeline is not None
    extractor = loop.pipeline.extractor
    mailbox = _Mailbox[tuple[float, Float32Array, int]]()

    def on_frames(frames: FrameBatch, times: list[float]) -> None:
        for frame in zip(times, frames.values, frames.verdicts.tolist(), strict=True):
            mailbox.put(frame)

    def named(time: float, values: Float32Array, verdict: int) -> LiveFrame:
        by_name = dict(zip(extractor.feature_names, values.tolist(), strict=True))
        return LiveFrame(time, by_name, describe(verdict, extractor.ch_names))

    loop.on_frames.append(on_frames)
    with running(loop) as finished:
        yield starmap(named, mailbox.until(finished))
