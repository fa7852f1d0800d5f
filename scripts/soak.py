"""Eight hours of 64-channel signal with faults, accelerated, through LSL, a learning decoder, outputs and the recorder.

One channel holds the sample's index. Fails if a sample or a command is lost or repeated, or if memory grows.
Usage: python scripts/soak.py [MINUTES [SPEED]]. It keeps LSL and UDP on this machine.
"""

import json
import multiprocessing
import os
import socket
import sys
import threading
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from latency import on_a_cap

from bci_stream.arrays import FloatArray
from bci_stream.decoding.decisions import Decisions
from bci_stream.live.backlog import Chunk
from bci_stream.live.liblsl import confine_to_this_machine
from bci_stream.live.loop import LiveLoop
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.outputs import Output
from bci_stream.live.senders import Replay
from bci_stream.live.source import Source
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.trainer import train

ALLOWED_GROWTH_MB = 10


def send(name: str, n_samples: int, speed: float) -> None:
    """The same run over and over, so that the sender needs no hour of memory."""
    run = on_a_cap(64)
    data, c3 = run.data.copy(), run.ch_names.index("C3")
    data[20_000:21_000, c3], data[40_000:40_010], data[50_000:50_500] = 0, np.nan, np.nan
    data[60_000:61_000, c3] += np.random.default_rng(0).normal(0, 500, 1000)

    def fetch(start: int, stop: int) -> FloatArray:
        indices = np.arange(start, stop)
        return np.column_stack([data[indices % len(data)], indices])

    events = [replace(cue, sample=cue.sample + lap) for lap in range(0, n_samples, len(data)) for cue in run.cues]
    names, breaks = [*run.ch_names, "index"], list(range(len(data), n_samples, len(data)))
    Replay(Recording(LazySamples((n_samples, 65), fetch), run.sfreq, names, events, breaks=breaks), name, speed).run()


def own_megabytes() -> float:
    """On Linux without the libraries' pages, which the system may drop while idle, so that growth would be hidden."""
    memory = psutil.Process().memory_full_info()
    return float(memory.rss - getattr(memory, "shared", 0) + getattr(memory, "swap", 0)) / 2**20


def main(minutes: float = 480, speed: float = 25) -> int:
    confine_to_this_machine()
    name, n_samples = f"soak-{os.getpid()}", round(minutes * 60 * 256)
    decoder = train(on_a_cap(64))
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(name, n_samples, speed), daemon=True)
    sender.start()
    memory: list[float] = []
    received = wrong = decided = 0

    sent: list[str] = []
    heard: list[str] = []

    def listen() -> None:
        while True:
            heard.append(json.loads(receiver.recv(1000))["command"])

    def watch(piece: Chunk, decisions: Decisions | None) -> None:
        nonlocal received, wrong, decided
        wrong += int(np.sum(piece.samples[:, -1] != received + np.arange(len(piece.samples))))
        received, decided = received + len(piece.samples), decided + len(decisions or ())
        if received >= (len(memory) + 1) * n_samples // 10:
            memory.append(own_megabytes())

    with TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        threading.Thread(target=listen, daemon=True).start()
        output = Output(f"udp://127.0.0.1:{receiver.getsockname()[1]}", decoder.classes)
        path = Path(folder) / "soak.xdf"
        source = Source(LslReceiver(name, timeout=60))
        source.include(["index"])
        loop = LiveLoop(source, decoder, output=Path(folder) / "soak.csv", record=path, learns=True)
        loop.on_change += [output.send, lambda change: sent.append(change.command)]
        loop.watchers.append(watch)
        loop.run()
        output.close()
        recorded = read_recording(path).including(["index"])
        stored = np.concatenate([block[:, -1].copy() for _, block in recorded.blocks()])
    whole = np.array_equal(stored, np.arange(n_samples))
    print(f"{received} of {n_samples} samples received, {wrong} out of place; {decided} decisions.")
    assert loop.decoder and loop.decoder.learner
    print(f"{len(heard)} of {len(sent)} changes of command heard; {loop.decoder.learner.n_learned} trials learned.")
    print(f"The recording is {'whole' if whole else 'NOT whole'}.")
    print(f"Memory after each tenth (MB): {' '.join(f'{value:.0f}' for value in memory)}")
    is_lossless = received == n_samples and not wrong and whole and heard == sent
    return int(not is_lossless or memory[-1] - memory[1] > ALLOWED_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
