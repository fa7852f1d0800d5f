"""How soon a jump shows its place in ten minutes of 64 channels, and how many frames a second the first view holds.

Usage: python scripts/speed_replay.py. Set QT_QPA_PLATFORM=offscreen where there is no display.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from bci_stream import Recording, simulate, train
from bci_stream.dashboard.window import Dashboard, application
from bci_stream.live.replay_loop import ReplayLoop

_SECONDS = 4.0


def whole_cap(n_trials: int) -> Recording:
    """The simulated subject, with noise on the other channels of a cap of 64."""
    run = simulate(n_trials)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    samples = np.random.default_rng(0).normal(0, 10, (run.n_samples, 64)).astype(np.float32)
    samples[:, [names.index(name) for name in run.ch_names]] = run.data
    return replace(run, samples=samples, ch_names=names)


def seconds_until(app: Any, condition: Callable[[], object]) -> float:
    start = time.perf_counter()
    while not condition():
        app.processEvents()
        time.sleep(0.001)
    return time.perf_counter() - start


def row(app: Any, preset: str, recording: Recording) -> str:
    decoder = train(whole_cap(20), preset)
    loop = ReplayLoop(recording, decoder, stays=True)
    loop.source.is_paused = True
    window = Dashboard(loop, decoder.config)
    window.resize(1920, 1080)
    window.show()

    def jump(share: float) -> float:
        loop.go_to(place := round(share * recording.n_samples))
        return seconds_until(app, lambda: window.feed.n_received == place)

    first = jump(0.99)
    later = np.median([jump(share) for share in (0.2, 0.8, 0.5, 0.9, 0.1)])
    loop.pause(False)
    n_ticks = window.n_ticks
    end = time.perf_counter() + _SECONDS
    seconds_until(app, lambda: time.perf_counter() > end)
    rate = (window.n_ticks - n_ticks) / _SECONDS
    window.finish()
    return f"| `{preset}` | {first:.1f} | {later:.2f} | {rate:.1f} |"


def main() -> None:
    app = application()
    recording = whole_cap(92)
    print("| | to the end, at once (s) | a later jump (s) | frames a second |\n| --- | ---: | ---: | ---: |")
    for preset in ("default", "bank"):
        print(row(app, preset, recording))


if __name__ == "__main__":
    main()
