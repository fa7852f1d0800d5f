"""From a chunk pushed into an outlet to its decision at an inlet, beside a relay that computes nothing.

Usage: python scripts/latency.py. It needs a display for the dashboard's rows, and keeps LSL on this machine.
"""

import multiprocessing
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from bci_stream.config import load_config
from bci_stream.dashboard.display import display_problem
from bci_stream.decoding.decoder import Decoder
from bci_stream.live.inlet import find_streams, matching
from bci_stream.live.liblsl import confine_to_this_machine, lsl
from bci_stream.live.loop import LiveLoop
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.outlets import eeg_outlet, new_outlet
from bci_stream.live.source import Source
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulator import simulate
from bci_stream.training.trainer import train

HOP, N_HOPS, N_UNTIMED = 16, 520, 40


def on_a_cap(n_channels: int) -> Recording:
    """The simulated subject on C3, Cz and C4, or spread over a 64-channel cap."""
    run = simulate(40)
    if n_channels == 3:
        return run.picked([3, 4, 5])
    random = np.random.default_rng(0)
    samples = run.data @ random.normal(0, 0.4, (8, 64)) + random.normal(0, 3, (run.n_samples, 64))
    return Recording(samples, run.sfreq, mne.channels.make_standard_montage("biosemi64").ch_names, run.events)


def subscribe(name: str) -> Any:
    inlet = lsl().StreamInlet(matching(name, find_streams([name], 60)))
    inlet.open_stream(60)
    return inlet


def relay(name: str) -> None:
    outlet, inlet = new_outlet(f"{name}-decisions", "Decisions", ["a", "b"], "probability", 16), subscribe(name)
    while True:
        _, stamps = inlet.pull_chunk(60, HOP, as_numpy=True)
        outlet.push_sample([0.5, 0.5], stamps[-1])


def decode(name: str, model: Path, frame_rate: Any) -> None:
    loop = LiveLoop(Source(LslReceiver(name, timeout=60)), Decoder.load(model))
    if frame_rate is None:
        loop.run()
        return
    from bci_stream.dashboard.window import Dashboard, application

    app, window, ticks = application(), Dashboard(loop, load_config()), []

    def count() -> None:
        if window.feed.n_viewed:
            ticks.append(time.perf_counter())
            frame_rate.value = (len(ticks) - 1) / max(ticks[-1] - ticks[0], 1e-9)

    window.on_tick.append(count)
    window.show()
    app.exec()


def measure(run: Recording, model: Path, with_dashboard: bool) -> str:
    context = multiprocessing.get_context("spawn")
    frame_rate = context.Value("d", 0.0) if with_dashboard else None
    names = [f"latency-{os.getpid()}-{with_dashboard}-{len(run.ch_names)}-{role}" for role in ("ours", "relay")]
    outlets = [eeg_outlet(name, run.ch_names, run.sfreq, []) for name in names]
    workers = [
        context.Process(target=decode, args=(names[0], model, frame_rate)),
        context.Process(target=relay, args=names[1:]),
    ]
    try:
        for worker in workers:
            worker.start()
        inlets = [subscribe(f"{name}-decisions") for name in names]
        for outlet in outlets:
            outlet.wait_for_consumers(60)
        delays, start = np.zeros((N_HOPS, 2)), lsl().local_clock()
        for hop, chunk in enumerate(np.split(run.read(0, N_HOPS * HOP), N_HOPS)):
            for turn, (outlet, inlet) in enumerate(zip(outlets, inlets, strict=True)):
                stamp = start + (hop + turn / 2) * HOP / run.sfreq
                time.sleep(max(0.0, stamp - lsl().local_clock()))
                before = time.perf_counter()
                outlet.push_chunk(chunk, stamp)
                if hop >= N_UNTIMED:
                    while inlet.pull_sample(10)[1] < stamp - 0.01:
                        pass
                delays[hop, turn] = 1000 * (time.perf_counter() - before)
    finally:
        for worker in workers:
            worker.kill()
    (median, bare), (slow, bare_slow) = np.percentile(delays[N_UNTIMED + 1 :], [50, 99], axis=0)
    dashboard = "closed" if frame_rate is None else f"open, {frame_rate.value:.1f} frames/s"
    cells = [f"{median:.2f} / {bare:.2f}", f"{median / bare:.1f}", f"{slow:.2f} / {bare_slow:.2f}"]
    return f"| {len(run.ch_names)} | {dashboard} | {' | '.join(cells)} |"


def main() -> None:
    confine_to_this_machine()
    print("| channels | dashboard | median, ours / relay (ms) | ratio | 99th percentile, ours / relay (ms) |")
    print("| ---: | --- | ---: | ---: | ---: |")
    with TemporaryDirectory() as folder:
        for run in map(on_a_cap, (3, 64)):
            train(run).save(model := Path(folder) / "model.bci")
            for with_dashboard in (False,) if display_problem() else (False, True):
                print(measure(run, model, with_dashboard), flush=True)


if __name__ == "__main__":
    main()
