"""A person's signal goes only where it was asked to go, and their recording holds no one else's markers."""

import numpy as np
import pylsl
import pytest
import pyxdf

import bci_stream
from bci_stream.cli.options import Connection
from bci_stream.live.loop import LiveLoop
from bci_stream.live.senders import Replay
from bci_stream.live.threads import running
from tests.live.senders import PATIENCE, RUN, amplifier, marker_outlet, reads, wait_until


def published(prefix):
    return {info.name() for info in pylsl.resolve_streams(1) if info.name().startswith(prefix)}


@pytest.mark.slow
def test_a_board_is_recorded_with_its_cues_and_not_published(name, tmp_path):
    cues = marker_outlet(f"{name}-cues")
    with (connection := Connection(board="synthetic")).resources:
        loop = LiveLoop(connection.connect(name), record=tmp_path / "run.xdf")
        with running(loop):
            wait_until(lambda: reads(loop.source, cues))
            assert published(name) == {f"{name}-cues"}
            cues.push_sample(["left"])
            wait_until(lambda: loop.scoreboard.cues)
    recording = bci_stream.read_recording(tmp_path / "run.xdf")
    assert (recording.sfreq, [cue.label for cue in recording.cues]) == (250, ["left"])


@pytest.mark.slow
def test_listen_publishes_nothing(name, decoder):
    with running(Replay(RUN, name)), bci_stream.listen(decoder, name, timeout=PATIENCE, local=True) as decisions:
        next(decisions)
        assert published(name) == {name, f"{name}-markers"}


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.slow
def test_another_marker_stream_is_recorded_only_if_it_is_named(rig, name, tmp_path, is_named):
    outlet, other = amplifier(name), marker_outlet(f"next door to {name}")
    live = rig(name, markers=[f"next door to {name}"] * is_named, record=tmp_path / "run.xdf")
    live.until(lambda: live.health().marker_streams.get(f"next door to {name}") is is_named)
    start = pylsl.local_clock()
    other.push_sample(["patient 12 is asleep"], start)
    live.feed(outlet, RUN.data[:512], start + np.arange(512) / 256)
    live.until(lambda: not is_named or live.health().n_ignored_markers)
    live.loop.close()
    names = {stream["info"]["name"][0] for stream in pyxdf.load_xdf(tmp_path / "run.xdf")[0]}
    assert (f"next door to {name}" in names, other.have_consumers() and not is_named) == (is_named, False)
