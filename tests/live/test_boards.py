"""What boards need to start, and what is said when they do not. No board is searched for."""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from bci_stream import BciStreamError
from bci_stream.live import board_settings as ports
from bci_stream.live.board_settings import board_settings
from bci_stream.live.boards import Board, Rows, board_names, load_brainflow
from bci_stream.live.bridge import Bridge
from bci_stream.live.liblsl import now
from bci_stream.live.threads import running
from tests.live.senders import wait_until
from tests.live.test_processes import ended

MAC = "d2:b4:11:81:48:ad"


@pytest.mark.parametrize(
    ("board", "port", "expected"),
    [
        ("cyton", "COM12", {"serial_port": "COM12"}),
        ("ganglion", f"COM3,{MAC}", {"serial_port": "COM3", "mac_address": MAC, "other_info": "fw:auto"}),
        ("ganglion-native", "firmware=2, timeout=30", {"other_info": "fw:2", "timeout": 30}),
        ("cyton-wifi", "127.0.0.1:6677", {"ip_address": "127.0.0.1", "ip_port": 6677}),
        ("unicorn", "UN-2019.05.51", {"serial_number": "UN-2019.05.51"}),
        ("muse-2", None, {}),
    ],
)
def test_the_port_gives_brainflows_fields(board, port, expected):
    assert board_settings(board, port) == expected
    assert set(expected) <= set(vars(load_brainflow().BrainFlowInputParams()))


def test_a_wifi_shield_gets_a_port_to_answer_to():
    assert board_settings("cyton-daisy-wifi", None)["ip_port"] > 0


def test_every_listed_board_has_eeg():
    assert {"cyton", "synthetic"} <= set(board_names())
    assert all(Board(name, "COM3").ch_names for name in board_names())


def test_a_missing_port_is_asked_for_with_those_that_there_are(monkeypatch):
    dongle = SimpleNamespace(device="/dev/tty.usbserial-DM01", description="FT231X USB UART", vid=1027)
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", SimpleNamespace(comports=lambda: [dongle]))
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(BciStreamError, match=r"needs its serial port.* /dev/cu.usbserial-DM01 \(FT231X"):
        Board("cyton")


def test_brainflows_own_words_are_shown(cli, tmp_path, name):
    said = cli("bridge", "--board", "cyton", "--port", f"serial_port={tmp_path / 'none'}", "--name", name, status=2).err
    assert "UNABLE_TO_OPEN_PORT_ERROR" in said
    assert "correct port name" in said


def test_a_board_that_does_not_start_is_not_called_a_missing_stream(cli, monkeypatch, tmp_path):
    def refuse(*_):
        raise load_brainflow().BrainFlowError("unable to start streaming session", 18)

    monkeypatch.setattr(load_brainflow().BoardShim, "start_stream", refuse)
    assert "unable to start" in cli("record", "--board", "synthetic", "-o", tmp_path / "run.xdf", status=2).err


@pytest.mark.parametrize("text", ["%OpenBCI Raw EEG Data\n1, 2\n", "", "1\t2\n3\n", "é"])
def test_playing_another_kind_of_file_blames_the_file(tmp_path, text):
    (tmp_path / "gui.txt").write_text(text, encoding="utf-8")
    with pytest.raises(BciStreamError, match=r"gui.txt is no file that BrainFlow recorded"):
        Board("playback:cyton", str(tmp_path / "gui.txt"))


@pytest.mark.slow
def test_a_loss_that_no_counter_shows_is_found_by_the_stamps(rig, name, tmp_path):
    numbers = np.delete(np.arange(2500), range(750, 1000))
    table = np.zeros((len(numbers), 24))
    table[:, 1:9], table[:, 22] = np.random.default_rng(0).normal(0, 20, (len(numbers), 8)), 1.7e9 + numbers / 250
    np.savetxt(file := tmp_path / "цитон.csv", table, "%.6f", "\t")
    with Board("playback:cyton", str(file)) as board, running(bridge := Bridge(board, name)):
        live = rig(name)
        wait_until(
            lambda: bridge.n_samples == len(numbers) and live.source.health.n_dropped,
            lambda: live.loop.step(0.02),
        )
    assert live.health().n_dropped == 250


@pytest.mark.parametrize("chunk", [1, 7, 200])
@pytest.mark.parametrize("jitter", [0, 0.004])
def test_a_loss_that_both_the_counter_and_the_stamps_show_counts_once(name, chunk, jitter):
    numbers = np.delete(np.arange(2500), [*range(700, 705), *range(1400, 1500)])
    stamps = now() + numbers / 250 + np.random.default_rng(0).uniform(0, jitter, len(numbers))
    starts = list(range(0, len(numbers), chunk))

    def read(_):
        rows = slice(start := starts.pop(0), start + chunk)
        if not starts:
            bridge.stopping.set()
        return Rows(np.zeros((len(stamps[rows]), 1)), stamps[rows], numbers[rows] % 256, np.zeros(len(stamps[rows])))

    layout = {"ch_names": ["C3"], "sfreq": 250.0, "title": "made-up board", "is_playback": False}
    bridge = Bridge(SimpleNamespace(**layout, take_over=id, clock_offset=float, read=read), name)
    bridge.stopping.wait = lambda _: bridge.stopping.is_set()
    bridge.run()
    assert (bridge.n_samples, bridge.n_missing) == (2395, 105)


def test_a_played_file_keeps_its_own_timing_however_seldom_it_is_read(tmp_path):
    """The file is BrainFlow's own writing: two recordings, of which the second has the earlier stamps."""
    table, seconds = np.zeros((24, 6)), np.array([0, 0.004, 0.3, 0.304, -500, -499.996])
    table[1], table[22], table[23, 2] = np.arange(6), 1.7e9 + seconds, 7
    load_brainflow().DataFilter.write_file(table, file := str(tmp_path / "cyton.csv"), "w")
    parts = []

    def read():
        if rows := board.read(read):
            parts.append(rows)
            assert (rows.stamps <= now() + 1e-6).all()
        time.sleep(0.11)

    with Board("playback:cyton", file) as board:
        board.take_over(read)
        wait_until(lambda: sum(len(rows.stamps) for rows in parts) == 6, read)
    samples, stamps, _, markers = map(np.concatenate, zip(*parts, strict=True))
    assert samples[:, 0].tolist() == [0, 1, 2, 3, 4, 5] and markers.tolist() == [0, 0, 7, 0, 0, 0]
    assert stamps - stamps[0] == pytest.approx([0, 0.004, 0.3, 0.304, 0.304, 0.308], abs=1e-5)


def test_boards_need_no_pkg_resources(spawn):
    code = "import sys; sys.modules['pkg_resources'] = None; from bci_stream.live.boards import *; print(board_names())"
    assert "cyton" in ended(spawn(prefix=("-c", code)))[0]


def test_a_broken_brainflow_stops_only_the_boards(monkeypatch, cli):
    monkeypatch.setitem(sys.modules, "brainflow", SimpleNamespace())
    assert board_names() == []
    assert "BrainFlow does not load" in cli("bridge", "--board", "synthetic", "--name", "a", status=2).err
