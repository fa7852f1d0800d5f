"""The live commands, each in a process of its own."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil
import pytest
import pyxdf
import wakepy
from packaging.requirements import Requirement
from pylsl import local_clock

from bci_stream import Event, FeatureExtractor, load_config, read_recording, simulate, train
from bci_stream.cli.running import stopping_on_interrupt
from bci_stream.dashboard import display
from tests.live.senders import PATIENCE, RUN, amplifier, drain, listen, wait_until
from tests.states import night

posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


def log_off(process):
    """What Windows sends to each window of the process."""
    from bci_stream.cli.windows_endings import TITLE

    user32, window, owner = ctypes.WinDLL("user32"), 0, ctypes.c_ulong()
    family = {process.pid, *(child.pid for child in psutil.Process(process.pid).children())}
    while owner.value not in family:
        if not (window := user32.FindWindowExW(0, window, None, TITLE)):
            pytest.skip("no window can be made without a display")
        user32.GetWindowThreadProcessId(window, ctypes.byref(owner))
    user32.SendMessageW(window, 0x16, 1, 0)


def interrupt(process):
    """Ctrl-C, or on Windows Ctrl-Break, which alone can be sent to one process there."""
    if sys.platform != "win32":
        process.send_signal(signal.SIGINT)
    elif not ctypes.WinDLL("kernel32").GenerateConsoleCtrlEvent(signal.CTRL_BREAK_EVENT, process.pid):
        log_off(process)  # There is no console to send it through.


def ended(process, status=0):
    out, err = process.communicate(timeout=3 * PATIENCE)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def recorded_run(model, name, output, record):
    return "run", model, "--stream", name, "--headless", "--timeout", PATIENCE, "-o", output, "--record", record


@pytest.fixture
def live_equals_offline(cli, spawn, name, tmp_path):
    def check(model, file, speed, *reading):
        replay = spawn("replay", file, "--name", name, "--speed", speed, *reading)
        record = tmp_path / "live.xdf"
        out = cli(*recorded_run(model, name, tmp_path / "live.csv", record)).out
        ended(replay)
        offline = cli("predict", model, file, "-o", tmp_path / "file.csv", *reading).out
        cli("predict", model, record, "-o", tmp_path / "xdf.csv")
        live, from_file, from_xdf = (
            (tmp_path / f"{stem}.csv").read_text().splitlines() for stem in ("live", "file", "xdf")
        )
        assert len(live) > 100
        assert live == from_file
        assert live == from_xdf
        assert out.endswith(offline)
        return record

    return check


@pytest.mark.parametrize(("speed", "n_trials"), [(1, 2), (10, 8), (300, 40)])
@pytest.mark.slow
def test_a_replay_is_decoded_row_for_row_as_its_file_is(live_equals_offline, model, save, name, speed, n_trials):
    run = simulate(n_trials, seed=4)
    run.samples[1500:1510] = np.nan
    events = [replace(event, duration=[0, 5.5, 1.0][number % 3]) for number, event in enumerate(run.events)]
    record = live_equals_offline(model, save(replace(run, events=[*events, Event(9, "note")], breaks=[2000])), speed)
    loaded = [stream for stream in pyxdf.load_xdf(record)[0] if stream["info"]["name"][0].startswith(name)]
    streams = {stream["info"]["type"][0]: stream for stream in loaded}
    np.testing.assert_array_equal(streams["EEG"]["time_series"], run.data)
    assert sum(row[0] in ("left", "right") for row in streams["Markers"]["time_series"]) == n_trials
    assert np.isin(streams["Decisions"]["time_stamps"].round(4), streams["EEG"]["time_stamps"].round(4)).mean() > 0.9
    assert streams["EEG"]["clock_times"]
    assert streams["EEG"]["footer"]["info"]["sample_count"] == [str(run.n_samples)]


@pytest.mark.slow
def test_physionet_run_12_live(live_equals_offline, data, tmp_path):
    train([read_recording(data / f"physionet-mi/S007R{run:02}.edf") for run in (4, 8)]).save(tmp_path / "s7.bci")
    live_equals_offline(tmp_path / "s7.bci", data / "physionet-mi/S007R12.edf", 20)


@pytest.mark.slow
def test_the_bank_decodes_physionet_run_12_with_the_dashboard_open(cli, spawn, name, data, tmp_path):
    model, file = tmp_path / "s7.bci", data / "physionet-mi/S007R12.edf"
    train([read_recording(data / f"physionet-mi/S007R{run:02}.edf") for run in (4, 8)], "bank").save(model)
    out = cli("predict", model, file, "-o", tmp_path / "file.csv").out
    replay = spawn("replay", file, "--name", name, "--speed", 20)
    run = spawn("run", model, "--stream", name, "--timeout", PATIENCE, "-o", tmp_path / "live.csv")
    ended(replay)
    wait_until(lambda: (tmp_path / "live.csv").stat().st_size == (tmp_path / "file.csv").stat().st_size)
    assert run.poll() is None  # The window stays open on its result.
    interrupt(run)
    assert "in the terminal" not in ended(run)[1]
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "file.csv").read_text()
    assert int(re.search(r"(\d+) of 15", out)[1]) >= 12


@pytest.mark.slow
def test_competition_ii_test_trials_live(live_equals_offline, data, tmp_path):
    file = data / "bci2-iii/BCIcomp2dataset3.mat"
    train(read_recording(file).only_trials(0, 140)).save(tmp_path / "graz.bci")
    live_equals_offline(tmp_path / "graz.bci", file, 200, "--trials", "140:")


@pytest.mark.slow
def test_another_program_receives_a_replay_whole(cli, spawn, name, save):
    replay = spawn("replay", save(RUN), "--name", name, "--speed", 20)
    markers = listen(f"{name}-markers")
    assert re.search(rf"{name} +EEG +8 +256", cli("streams").out)
    samples = listen(name)
    info, (values, stamps) = samples.info(), drain(samples, RUN.n_samples)
    assert (info.get_channel_labels(), set(info.get_channel_units())) == (RUN.ch_names, {"microvolts"})
    np.testing.assert_array_equal(np.array(values, "f4"), RUN.data)
    texts, times = drain(markers, 2 * 6 + 1)
    assert list(zip(texts, times, strict=True))[1::2] == [([cue.label], stamps[cue.sample]) for cue in RUN.cues]
    assert (texts[-1], times[-1]) == (["bci-stream/end"], stamps[-1])
    ended(replay)


@posix_only
@pytest.mark.slow
def test_a_run_outlives_a_killed_replay_and_ends_with_the_next(spawn, name, model, save, tmp_path):
    first, output = spawn("replay", save(RUN), "--name", name), tmp_path / "live.csv"
    run = spawn(*recorded_run(model, name, output, tmp_path / "live.xdf"))
    wait_until(lambda: output.exists() and output.stat().st_size > 500)
    first.kill()
    first.wait()
    spawn("replay", save(RUN), "--name", name, "--speed", 20)
    err = ended(run)[1]
    assert err.index("is lost") < err.index("is back")
    recording = read_recording(tmp_path / "live.xdf")
    assert recording.breaks == [recording.n_samples - RUN.n_samples]
    assert [cue.label for cue in recording.cues[-6:]] == [cue.label for cue in RUN.cues]


def count_up(outlet, until):
    """Send samples that hold their own index, in real time. Returns how many."""
    wait_until(outlet.have_consumers)
    start, sent = local_clock(), 0
    while not until(sent):
        assert sent < 256 * PATIENCE
        indices = np.arange(sent, sent + 16)
        outlet.push_chunk(np.c_[indices, RUN.data[indices % RUN.n_samples, 1:]], list(start + indices / 256))
        sent += 16
        time.sleep(max(0, start + sent / 256 - local_clock()))
    return sent


@posix_only
@pytest.mark.parametrize(
    ("how", "in_window"), [("SIGKILL", False), ("SIGINT", False), ("SIGTERM", False), ("SIGINT", True)]
)
@pytest.mark.slow
def test_however_a_recording_is_ended_it_is_whole(spawn, name, model, tmp_path, how, in_window):
    outlet, path = amplifier(name), tmp_path / "run.xdf"
    words = ["run", model, "--record", path] if in_window else ["record", "-o", path]
    process = spawn(*words, "--stream", name)
    sent = count_up(outlet, lambda sent: sent > 1024)
    process.send_signal(getattr(signal, how))
    ended(process, -9 if how == "SIGKILL" else 0)
    counter = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])[0][0]["time_series"][:, 0]
    np.testing.assert_array_equal(counter, np.arange(len(counter)))
    assert len(counter) >= sent - (256 if how == "SIGKILL" else 0)
    assert read_recording(path).n_samples == len(counter)


@posix_only
@pytest.mark.slow
def test_a_full_disk_is_reported_while_decoding_goes_on(spawn, name, model, save, tmp_path):
    limited = "from resource import *; setrlimit(RLIMIT_FSIZE, (10**5, 10**5)); import bci_stream.__main__"
    spawn("replay", save(RUN), "--name", name, "--speed", 10)
    words = ["--stream", name, "--headless", "--timeout", PATIENCE, "--record", tmp_path / "run.xdf"]
    out, err = ended(spawn("run", model, *words, prefix=("-c", limited)), status=2)
    assert "run.xdf stopped: File too large" in err
    assert "of 6 labelled trials" in out
    kept = read_recording(tmp_path / "run.xdf")
    assert 1000 < kept.n_samples < RUN.n_samples
    np.testing.assert_array_equal(kept.data, RUN.read(0, kept.n_samples))


@pytest.mark.slow
def test_features_of_a_stream_are_published(spawn, name):
    outlet = amplifier(name)
    spawn("features", "--stream", name, "--config", "multifractal")
    inlet = listen(f"{name}-features")
    wait_until(outlet.have_consumers)
    outlet.push_chunk(RUN.data[:1024], list(local_clock() + np.arange(1024) / 256))
    expected = FeatureExtractor(256, RUN.ch_names, load_config("multifractal")).push(RUN.data[:1024]).values
    np.testing.assert_array_equal(np.array(drain(inlet, len(expected))[0], "f4"), expected)


@pytest.mark.slow
def test_the_example_in_the_manual_consumes_commands(rig, spawn, name, decoder):
    page = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(import pylsl.*?)```", page, re.DOTALL)[1]
    assert len(example.splitlines()) <= 10
    outlet = amplifier(name)
    live = rig(name, decoder)
    process = spawn(prefix=("-u", "-c", example.replace("EEG-commands", f"{name}-commands")))
    wait_until(live.loop.outlets.commands.have_consumers)
    live.feed(outlet, RUN.data, local_clock() + np.arange(RUN.n_samples) / 256)
    assert next(filter(None, live.decisions.commands)) in process.stdout.readline()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
@pytest.mark.slow
def test_without_a_display_the_demo_says_so_and_decides_in_the_terminal(spawn):
    hidden = {
        key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    out, err = ended(spawn("demo", "--seconds", 10, env=hidden))
    assert "There is no display" in err
    assert "simulated" in out
    assert re.search(r"trial +1 +cue (\w+) +decided \1", out)
    assert "1 of 1 labelled" in out
    assert "needs a window" in ended(spawn("view", "--stream", "any", env=hidden), 2)[1]


@pytest.mark.slow
def test_without_liblsl_the_cure_is_named_and_files_still_open(spawn, save, tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    broken = os.environ | {"PYLSL_LIB": str(tmp_path / "liblsl.so")}
    assert "pip install --force-reinstall pylsl" in ended(spawn("streams", env=broken), 2)[1]
    assert "liblsl   problem" in ended(spawn("doctor", env=broken), 1)[0]
    assert "256 Hz" in ended(spawn("info", save(RUN), env=broken))[0]


@pytest.mark.skipif(sys.platform != "linux", reason="xcb is Linux's")
@pytest.mark.slow
def test_the_doctor_names_a_missing_xcb_library(spawn, tmp_path):
    assert ended(spawn("doctor"))[0].count(" ok: ") == 2
    on_x = os.environ | {"QT_QPA_PLATFORM": "xcb", "DISPLAY": ":4321"}
    (tmp_path / "libxcb-xinerama.so.0").write_text("")
    out = ended(spawn("doctor", env=on_x | {"LD_LIBRARY_PATH": str(tmp_path)}), 1)[0]
    assert re.search(r"lacks the library libxcb.*apt install.*libxcb-xinerama0", out)


def test_a_qt_that_crashes_is_to_be_replaced_by_the_one_that_we_require(monkeypatch):
    monkeypatch.setattr(display, "_PROBE", "import os; os._exit(139)")
    advised = re.search(r"--force-reinstall (\S+)", display.display_problem.__wrapped__())[1]
    required = [Requirement(line) for line in metadata.requires("bci-stream") if line.startswith("PyQt")]
    assert [f"{one.name}{one.specifier}" for one in required if one.marker.evaluate()] == [advised]


def test_our_lsl_settings_parse_and_keep_to_loopback(tmp_path):
    """liblsl falls back to multicast in silence. With its log turned up, it says which file it took."""
    settings = Path(os.environ["LSLAPICFG"]).read_text()
    assert set(re.findall(r"\d+\.\d+\.\d+\.\d+", settings)) == {"127.0.0.1"}
    (tmp_path / "loud.cfg").write_text(settings.replace("level = -3", "level = 0"))
    code = "import pylsl; pylsl.StreamInfo('a', source_id='a'); pylsl.protocol_version()"
    run = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"LSLAPICFG": str(tmp_path / "loud.cfg")},
        capture_output=True,
        text=True,
    )
    assert re.search(r"Configuration loaded from .*loud\.cfg", run.stderr)
    assert "rror" not in run.stderr


@pytest.mark.parametrize("name", [name for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)])
def test_each_signal_becomes_a_call_while_the_display_is_kept_awake(name):
    calls = []
    with stopping_on_interrupt(lambda: calls.append(wakepy.current_mode().name)):
        signal.raise_signal(getattr(signal, name))
    assert calls == ["keep.presenting"]


@pytest.mark.slow
@pytest.mark.parametrize("is_marked", [True, False], ids=["annotated", "bare"])
def test_states_appear_live_as_predict_gives_them(live_equals_offline, save, tmp_path, is_marked):
    train(night(3), "states").save(tmp_path / "states.bci")
    later = night(1, seed=1)
    live_equals_offline(tmp_path / "states.bci", save(later if is_marked else replace(later, events=[])), 40)
