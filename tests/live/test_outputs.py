"""Each output against a real receiver on this machine."""

import json
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pylsl import local_clock
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_message import OscMessage
from pythonosc.osc_server import BlockingOSCUDPServer

import bci_stream
from bci_stream import BciStreamError
from bci_stream.live import outputs
from bci_stream.live.outputs import Change, Output
from bci_stream.live.senders import Replay
from bci_stream.live.threads import running
from tests.live.scripted import Script
from tests.live.senders import PATIENCE, RUN, amplifier, drain, listen, wait_until
from tests.live.test_processes import ended, interrupt, log_off, posix_only

CLASSES = ["left", "right"]
LEFT, NONE = Change(1.0, "left", {"left": 0.75, "right": 0.25}), Change(2.0, "none", {})


def changes_of(commands):
    texts = [command or "none" for command in [*commands, None]]
    return [now for before, now in zip(["none", *texts], texts, strict=False) if now != before]


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        yield receiver


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield ends[0], os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def read(descriptor, n_bytes):
    received = b""
    while len(received) < n_bytes and select.select([descriptor], [], [], PATIENCE)[0]:
        received += os.read(descriptor, n_bytes)
    return received


@posix_only
@pytest.mark.slow
def test_run_sends_every_change_by_udp_and_serial_at_once_and_none_at_the_end(
    cli, spawn, name, save, model, decoder, udp, terminal
):
    run = RUN.crop(0, RUN.cues[4].sample + 1000)
    expected = changes_of(decoder.predict(run).commands)
    assert decoder.predict(run).commands[-1]
    replay = spawn("replay", save(run), "--name", name, "--speed", 15)
    sends = ["--send", f"udp://127.0.0.1:{udp.getsockname()[1]}", "--send", f"serial://{terminal[1]}?left=a&none=0x00"]
    cli("run", model, "--stream", name, "--headless", "--timeout", PATIENCE, *sends)
    ended(replay)
    messages = [json.loads(udp.recv(1000)) for _ in expected]
    assert [message["command"] for message in messages] == expected
    assert list(messages[0]) == ["time", "command", "probabilities"]
    assert sum(messages[0]["probabilities"].values()) == pytest.approx(1)
    assert read(terminal[0], len(expected)) == b"".join(
        {"left": b"a", "right": b"R", "none": b"\0"}[c] for c in expected
    )


@posix_only
@pytest.mark.parametrize(
    ("mapping", "shared"),
    [
        ("none=0", "fists and feet"),
        ("fists=a,feet=0x61", "fists and feet"),
        ("feet=N", "feet and none"),
        ("feet=f", ""),
    ],
)
def test_commands_that_share_a_byte_are_named(terminal, caplog, mapping, shared):
    Output(f"serial://{terminal[1]}?{mapping}&wait=0", ["fists", "feet"]).close()
    assert re.findall("The commands (.*) send the same byte", caplog.text) == ([shared] if shared else [])


def test_commands_that_share_a_key_are_named(caplog, monkeypatch):
    monkeypatch.setenv("PYNPUT_BACKEND", "dummy")
    monkeypatch.setitem(sys.modules, "HIServices", SimpleNamespace(AXIsProcessTrusted=lambda: True))
    pytest.importorskip("pynput")
    Output("keys?fists=a,feet=b", ["fists", "feet"]).close()
    assert not caplog.text
    Output("keys", ["fists", "song"]).close()
    assert "fists and song send the same key" in caplog.text


def test_osc_reaches_python_oscs_server():
    received, dispatcher = [], Dispatcher()
    dispatcher.set_default_handler(lambda *message: received.append(message))
    with BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher) as server:
        server.timeout = PATIENCE
        with closing(Output(f"osc://127.0.0.1:{server.server_address[1]}", CLASSES)) as output:
            for change in (LEFT, NONE):
                output.send(change)
                server.handle_request()
    assert received == [("/bci/command", "left", 0.75, 0.25), ("/bci/command", "none", 0.5, 0.5)]


KEYS = """
from pyqtgraph.Qt import QtTest, QtWidgets
from bci_stream.live.outputs import Change, Output

seen = []

class Game(QtWidgets.QWidget):
    def keyPressEvent(self, event):
        if not event.isAutoRepeat():
            seen.append(("down", event.key()))
    def keyReleaseEvent(self, event):
        if not event.isAutoRepeat():
            seen.append(("up", event.key()))

app, game = QtWidgets.QApplication([]), Game()
game.resize(3000, 3000)
game.show()
QtTest.QTest.qWaitForWindowExposed(game)
game.activateWindow()
QtTest.QTest.qWaitForWindowActive(game)
output = Output("keys?right=d", ["left", "right"])
for command, n_seen in (("left", 1), ("right", 3), ("feet", 5), (None, 6)):
    output.send(Change(0, command, {})) if command else output.close()
    while len(seen) < n_seen:
        QtTest.QTest.qWait(20)
print(seen)
"""


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
@pytest.mark.slow
def test_keys_are_held_in_a_real_window_and_released_at_the_end():
    environment = {key: value for key, value in os.environ.items() if key != "QT_QPA_PLATFORM"}
    command = ["xvfb-run", "-a", "timeout", str(PATIENCE), sys.executable, "-c", KEYS]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    left, d, down = 0x01000012, ord("D"), 0x01000015
    assert run.stdout.strip() == str([(way, key) for key in (left, d, down) for way in ("down", "up")]), run.stderr


def test_a_stuck_receiver_delays_nothing_and_then_gets_the_latest(decoder, monkeypatch):
    free, received = threading.Event(), []

    class Stuck(outputs.Sender):
        def send(self, change):
            if not free.is_set():
                free.wait(PATIENCE)
                raise OSError("timed out")
            received.append(change.command)

        def close(self):
            pass

    monkeypatch.setattr(outputs, "_sender", lambda *_: Stuck())
    with closing(Output("stuck", CLASSES)) as output:
        script = Script(RUN.ch_names).send(RUN.data).play(decoder, on_change=[output.send])
        assert any(script.decisions.commands)
        assert not received
        free.set()
        wait_until(lambda: received)
    assert received[-1] == "none"


def test_a_closed_gate_withdraws_the_command_and_is_published(rig, name, decoder):
    samples, changes = RUN.data[:3000].copy(), []
    samples[RUN.cues[0].sample + 900 :, RUN.ch_names.index("C4")] = 0
    outlet = amplifier(name)
    live, gate = rig(name, decoder), listen(f"{name}-gate")
    live.loop.on_change.append(changes.append)
    live.feed(outlet, samples, local_clock() + np.arange(3000) / 256)
    assert drain(gate, 1)[0] == [["C4: flat"]]
    assert (changes[0].command, changes[-1].command) == (RUN.cues[0].label, "none")


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("tcp://127.0.0.1:1", "--send takes"),
        ("udp://127.0.0.1", "lacks a host or a port"),
        ("udp://127.0.0.1:99999", "Cannot send"),
        ("serial:///no/such/port", "Cannot use the serial port"),
        ("serial:///no/such/port?up=1", "up, which is no command"),
    ],
)
def test_a_wrong_address_is_explained(address, message):
    with pytest.raises(BciStreamError, match=message):
        Output(address, CLASSES)


@pytest.mark.slow
def test_the_manuals_program_listens_in_five_lines(name, model, decoder, capsys):
    page = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(import bci_stream.*?)```", page, re.DOTALL)[1]
    assert len(example.splitlines()) <= 5
    with running(Replay(RUN, name, 20)):
        exec(example.replace('"EEG"', repr(name)).replace('"me.bci"', repr(str(model))), {})
    heard = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    expected = list(map(str, decoder.predict(RUN).commands))
    assert heard[: len(expected)] == expected


@pytest.mark.slow
def test_listening_keeps_the_budget_and_the_fusion_that_were_set(name, decoder):
    chosen = decoder.for_input(RUN.sfreq, RUN.ch_names)
    chosen.set_budget(8)
    chosen.set_fusion("median", chosen.member_names[:2])
    with running(Replay(RUN, name, 20)), bci_stream.listen(chosen, stream=name) as decisions:
        heard = [decision.command for decision in decisions]
    expected = chosen.predict(RUN).commands
    assert heard[: len(expected)] == expected != decoder.predict(RUN).commands


def test_the_manuals_program_hears_commands(spawn, udp):
    page = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    port = udp.getsockname()[1]
    udp.close()
    program = spawn(
        prefix=("-u", "-c", re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("9000", str(port)))
    )
    with closing(Output(f"udp://127.0.0.1:{port}", CLASSES)) as output:
        heard = []
        threading.Thread(target=lambda: heard.append(program.stdout.readline()), daemon=True).start()
        wait_until(lambda: heard, lambda: (output.send(LEFT), time.sleep(0.1)))
    assert heard == ["left\n"]


@posix_only
def test_the_commands_of_a_later_model_go_out_too(terminal, udp):
    feet = Change(1.0, "feet", {"left": 0.125, "right": 0.125, "feet": 0.75})
    for address in (f"serial://{terminal[1]}?wait=0", f"osc://127.0.0.1:{udp.getsockname()[1]}"):
        with closing(Output(address, CLASSES)) as output:
            output.send(feet)
            output.send(NONE)
    assert read(terminal[0], 2) == b"FN"
    assert [len(OscMessage(udp.recv(1000)).params) for _ in range(2)] == [4, 4]


def test_a_switchs_none_has_an_argument_for_each_class(udp):
    with closing(Output(f"osc://127.0.0.1:{udp.getsockname()[1]}", ["right"], ["right", "rest"])) as output:
        output.send(NONE)
    assert OscMessage(udp.recv(1000)).params == ["none", 0.5, 0.5]


@posix_only
@pytest.mark.parametrize(("query", "waits"), [("", [2.0]), ("?wait=0.5", [0.5])])
def test_a_serial_device_gets_time_to_restart(terminal, monkeypatch, query, waits):
    slept = []
    monkeypatch.setattr(outputs, "time", SimpleNamespace(sleep=slept.append))
    Output(f"serial://{terminal[1]}{query}", CLASSES).close()
    assert slept == waits


def test_keys_say_what_the_desktop_does_not_allow(monkeypatch, caplog):
    monkeypatch.setattr(outputs, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "HIServices", SimpleNamespace(AXIsProcessTrusted=lambda: False))
    with pytest.raises(BciStreamError, match="Accessibility"):
        Output("keys", CLASSES)
    monkeypatch.setattr(outputs, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(outputs, "os", SimpleNamespace(environ={"WAYLAND_DISPLAY": "wayland-0"}))
    with pytest.raises(BciStreamError, match="needs an X11 display"):
        Output("keys", CLASSES)
    outputs.os.environ["DISPLAY"] = ":0"
    outputs._check_desktop()
    assert "only programs that run through XWayland" in caplog.text


@pytest.mark.slow
def test_a_second_decoder_on_one_stream_is_warned_of(rig, name, decoder, caplog):
    outlet = amplifier(name)
    rig(name, decoder)
    rig(name, decoder)  # As after training, when one session takes over from another.
    assert "Another" not in caplog.text
    _other = amplifier(f"{name}-decisions")
    rig(name, decoder)
    assert f"Another program already publishes {outlet.get_info().name()}-decisions" in caplog.text


@pytest.mark.parametrize("end", [interrupt, log_off] if sys.platform == "win32" else [interrupt])
@pytest.mark.slow
def test_a_run_that_is_ended_from_outside_says_none_and_closes_its_recording(spawn, name, model, udp, tmp_path, end):
    outlet, path = amplifier(name), tmp_path / "run.xdf"
    address = f"udp://127.0.0.1:{udp.getsockname()[1]}"
    process = spawn("run", model, "--stream", name, "--headless", "--send", address, "--record", path)
    assert outlet.wait_for_consumers(PATIENCE)
    n_samples = RUN.cues[0].sample + 900
    outlet.push_chunk(RUN.data[:n_samples], list(local_clock() + (np.arange(n_samples) - n_samples) / 256))
    assert json.loads(udp.recv(1000))["command"] == RUN.cues[0].label
    end(process)
    ended(process)
    assert json.loads(udp.recv(1000))["command"] == "none"
    assert b"<sample_count>" in path.read_bytes()
