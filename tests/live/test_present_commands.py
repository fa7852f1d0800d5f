"""A command is the present one, or none."""

import json
import os
import select
import signal
import socket
import time
from contextlib import closing

import numpy as np
import psutil
import pytest

from bci_stream import BciStreamError
from bci_stream.live.outputs import Change, Output
from tests.live.scripted import START, Script
from tests.live.senders import PATIENCE, RUN, wait_until
from tests.live.test_outputs import CLASSES, LEFT, read
from tests.live.test_processes import posix_only

TAKEN = START + np.arange(RUN.n_samples) / RUN.sfreq
IN_A_COMMAND = RUN.cues[1].sample + 896


def changes_with_ages(decoder, arrivals, size=8):
    script, changes = Script(RUN.ch_names).send(RUN.data[: len(arrivals)], TAKEN[: len(arrivals)], arrivals, size), []
    script.play(decoder, on_change=[lambda change: changes.append((change.command, script.now(), change.time))])
    return changes


def test_samples_that_come_in_a_burst_after_a_stall_give_no_old_command(decoder):
    timely = [time for command, _, time in changes_with_ages(decoder, TAKEN) if command != "none"]
    stall_ends = timely[0] + 20
    arrivals = np.where(timely[0] < TAKEN, np.maximum(TAKEN, stall_ends), TAKEN)
    given = [(sent, time) for command, sent, time in changes_with_ages(decoder, arrivals) if command != "none"]
    assert sum(timely[0] < time < stall_ends - 2 for time in timely) >= 2
    assert max(sent - time for sent, time in given) <= 2
    assert given[-1][1] == pytest.approx(timely[-1], abs=0.2)


def test_a_command_ends_when_samples_only_trickle(decoder):
    arrivals = np.append(TAKEN[:IN_A_COMMAND], TAKEN[IN_A_COMMAND] + 1.5 * np.arange(10))
    *_, (held, _, _), (last, ended_at, _) = changes_with_ages(decoder, arrivals, size=1)
    assert (held, last) == (RUN.cues[1].label, "none")
    assert 0 < ended_at - TAKEN[IN_A_COMMAND] < 3.5


@posix_only
@pytest.mark.slow
def test_ctrl_z_ends_the_command_before_the_process_stops_and_it_goes_on_afterwards(spawn, name, model):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        spawn("replay", "simulated:2", "--name", name)
        address = f"udp://127.0.0.1:{receiver.getsockname()[1]}"
        run = spawn("run", model, "--stream", name, "--headless", "--timeout", PATIENCE, "--send", address)

        def next_command():
            return json.loads(receiver.recv(1000))["command"]

        assert next_command() in CLASSES
        run.send_signal(signal.SIGTSTP)
        wait_until(lambda: psutil.Process(run.pid).status() == psutil.STATUS_STOPPED)
        assert next_command() == "none"
        run.send_signal(signal.SIGCONT)
        assert next_command() in CLASSES


class Device:
    """A serial device that can be unplugged, and comes back under the same name."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self.end, self._port = os.openpty()
        self.path.symlink_to(os.ttyname(self._port))

    def close(self):
        self.path.unlink()
        os.close(self.end)
        os.close(self._port)


@pytest.fixture
def device(tmp_path):
    with closing(Device(tmp_path / "device")) as made:
        yield made


@posix_only
@pytest.mark.slow
def test_a_device_that_is_plugged_in_again_gets_only_the_present_command(device, caplog):
    with closing(Output(f"serial://{device.path}?wait=0.5", CLASSES)) as output:
        output.send(LEFT)
        assert read(device.end, 1) == b"L"
        device.close()
        wait_until(lambda: "do not reach" in caplog.text)
        device.plug_in()
        for command in ("right", "none", "left", "none"):
            output.send(Change(0, command, {}))
        assert read(device.end, 1) == b"N"
    assert not select.select([device.end], [], [], 0)[0]


@posix_only
def test_a_device_that_prints_is_never_blocked_and_a_plus_is_a_plus(device):
    with closing(Output(f"serial://{device.path}?left=+,right=%2C,wait=0", CLASSES)) as output:
        os.set_blocking(device.end, False)
        for _ in range(40):
            assert select.select([], [device.end], [], PATIENCE)[1]
            os.write(device.end, b"speed=0\n" * 250)
            time.sleep(0.02)
        for command in CLASSES:
            output.send(Change(0, command, {}))
        assert read(device.end, 2) == b"+,"


@pytest.mark.parametrize(
    "address",
    ["udp://[::1", "osc://[::1:9", "udp://127.0.0.1:port", "udp://127.0.0.1:99999", "keys?left", "keys?left=a,left=b"],
)
def test_a_malformed_address_gets_a_message(address):
    with pytest.raises(BciStreamError, match=r"HOST:PORT|as in left=a"):
        Output(address, CLASSES)
