"""Headsets' exports, and cues in columns. Each file is built here, around a signal that must come back."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bci_stream import BciStreamError, Event, Recording, load_config, read_recording, simulate, train
from bci_stream.signals.roles import is_eeg
from bci_stream.signals.stamps import rate_from_stamps

N = 1500
RANDOM = np.random.default_rng(0)
EEG, NOISE = RANDOM.normal(0, 15, (N, 16)).round(2), RANDOM.normal(0, 1, (N, 16)).round(3)
ROWS, ONES = np.arange(N), np.ones(N)
PULSES = np.select([ROWS == 300, ROWS == 900], [1, 2])
EPOC = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def unix(sfreq, unit=1):
    return (1.7e9 + ROWS / sfreq) * unit


def named(names, values, prefix=""):
    return {prefix + name: column for name, column in zip(names, values.T, strict=False)}


def cyton():
    return np.c_[ROWS % 256, EEG[:, :8], NOISE[:, :3], 192 * ONES, np.zeros((N, 9)), unix(250), PULSES]


def csv(columns, above="", **keywords):
    return above + pd.DataFrame(columns).to_csv(**{"index": False, **keywords})


def bare(*columns, **keywords):
    return csv(np.column_stack(columns), header=False, **keywords)


def labelled(*runs):
    return np.repeat([label for label, _ in runs], [length for _, length in runs])


DEVICES = {
    "unicorn.csv": (
        csv(
            named([f"EEG {n}" for n in range(1, 9)], EEG)
            | named(["Accelerometer X", "Gyroscope Z"], NOISE)
            | {"Battery Level": 80 * ONES, "Counter": ROWS, "Validation Indicator": ONES, "Trigger": PULSES}
        ),
        250,
        8,
    ),
    "unicorn-bare.csv": (bare(EEG[:, :8], NOISE[:, :6], 80 * ONES, ROWS, ONES, PULSES), 250, 8),
    "emotiv-pro.csv": (
        csv(
            {"Timestamp": unix(128), "EEG.Counter": ROWS % 128}
            | named(EPOC, EEG, "EEG.")
            | {"MarkerIndex": np.where(PULSES, 7, np.nan), "MarkerValueInt": np.where(PULSES, PULSES, np.nan)}
            | named(["CQ.AF3", "POW.AF3.Theta", "MOT.Q0", "FE.BlinkWink"], 20 * NOISE),
            "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32, samples:1500\n",
        ),
        128,
        14,
    ),
    "emotiv-testbench.csv": (
        f"title:a, sampling:128, labels:COUNTER {' '.join(EPOC)} GYROX MARKER, chan:17, units:emotiv\n"
        + bare(ROWS % 129, EEG[:, :14], 1600 + NOISE[:, 0], PULSES),
        128,
        14,
    ),
    "muse.csv": (csv({"timestamps": unix(265)} | named(MUSE, EEG) | {"Marker0": PULSES}), 256, 4),
    "neurosity.csv": (bare(ROWS % 32, EEG[:, :8], np.where(PULSES, PULSES, np.nan), unix(256, 1000).round()), 256, 8),
    "enobio.easy": (bare(1000 * EEG[:, :8], 9800 * NOISE[:, :3], PULSES, unix(500, 1000), sep="\t"), 500, 8),
    "brainflow-pandas.csv": (csv(cyton()), 250, 8),
    "brainflow-indexed.csv": (csv(cyton(), index=True), 250, 8),
    "brainflow-lying.csv": (csv(cyton().T), 250, 8),
    "brainflow-ganglion.csv": (bare(ROWS % 201, EEG[:, :4], NOISE[:, :8], unix(200), PULSES, sep="\t"), 200, 4),
    "unknown.csv": (bare(ROWS / 300, ROWS, EEG[:, :5], 0.01 * NOISE[:, :2], PULSES), 300, 5),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="table.csv", **options):
        (tmp_path / name).write_text(text)
        return read_recording(tmp_path / name, **options)

    return write_and_read


@pytest.mark.parametrize("name", DEVICES)
def test_a_device_gives_its_eeg_rate_and_markers_unasked(read, name):
    text, sfreq, n_channels = DEVICES[name]
    recording = read(text, name)
    assert (recording.sfreq, recording.breaks, recording.events) == (sfreq, [], [Event(300, "1"), Event(900, "2")])
    np.testing.assert_allclose(recording.data, EEG[:, :n_channels], atol=1e-3)


def test_brainflow_saved_by_numpy_is_the_same_as_its_own_file(read, tmp_path):
    np.save(tmp_path / "board.npy", cyton().T)
    array, text = read_recording(tmp_path / "board.npy"), read(bare(cyton(), sep="\t"))
    assert (array.sfreq, array.ch_names, array.events) == (text.sfreq, text.ch_names, text.events)
    np.testing.assert_array_equal(array.data, text.data)


def test_neuroelectrics_names_come_from_the_info_file(read, tmp_path):
    channels = "".join(f"\tChannel {number}: {name}\n" for number, name in enumerate(EPOC[:8], 1))
    (tmp_path / "a.info").write_text(f"EEG sampling rate: 500 Samples/second\nEEG montage:\n{channels}")
    assert read(DEVICES["enobio.easy"][0], "a.easy").ch_names == EPOC[:8]


def test_mind_monitor_gives_markers_rows_of_their_own(read):
    times = pd.to_datetime(unix(256), unit="s").strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3]
    columns = {"TimeStamp": times} | named(MUSE, NOISE, "Delta_") | named(MUSE, EEG, "RAW_") | {"Elements": ""}
    lines = csv(columns).splitlines()
    for row, text in ((900, "/Marker/2"), (500, "/muse/elements/blink"), (300, "/Marker/1")):
        lines.insert(row + 1, times[row] + "," * 9 + text)
    recording = read("\n".join(lines))
    assert (recording.sfreq, recording.ch_names) == (256, MUSE)
    assert recording.events == [Event(300, "/Marker/1"), Event(900, "/Marker/2")]
    np.testing.assert_allclose(recording.data, EEG[:, :4], atol=1e-3)


def test_openbcis_sd_card(read, caplog):
    counts = np.rint(EEG[:, :8] / 0.02235).astype(int)
    rows = [f"{n % 256:02X}," + ",".join(f"{value & 0xFFFFFF:06X}" for value in row) for n, row in enumerate(counts)]
    rows[10] += ",0010,FFE0,1F40"
    recording = read("\n".join(["%STOP AT", "00001F00", *rows, "%Total time mS:", "00001770"]), "OBCI_01.TXT")
    np.testing.assert_allclose(recording.data, EEG[:, :8], atol=0.02)
    assert recording.sfreq == 250 and "250 Hz is assumed" in caplog.text


@pytest.mark.parametrize("n_aux", [0, 3])
def test_an_early_openbci_file(read, n_aux):
    text = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + bare(ROWS % 256, EEG[:, :8], NOISE[:, :n_aux])
    np.testing.assert_allclose(read(text).data, EEG[:, :8], atol=1e-3)


def test_names_tell_the_eeg_from_the_rest():
    others = "elapsed_time,EEG.Counter,ACC X,HSI_TP9,F3 Quality,Alpha_AF7,subject_id,Trial,target,EXG1,Chin EMG,Erg1"
    assert [name for name in others.split(",") if is_eeg(name)] == []
    eeg = "T3,TP9,EEG 1,EXG Channel 0,A1,ch7,Fp1-F7,RAW_AF7,B12,x,Iz,EEG Fpz-Cz"
    assert [name for name in eeg.split(",") if not is_eeg(name)] == []


def test_a_devices_signal_that_was_resampled_keeps_its_new_rate(read):
    assert read(csv({"time": ROWS / 250} | named(MUSE, EEG))).sfreq == 250


def test_the_users_rate_overrules_the_stamps(read, caplog):
    assert read(csv({"Time": unix(230, 1000).round(), "C3": EEG[:, 0]}), sfreq=250).sfreq == 250
    assert "suggest 230 Hz" in caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_is_fitted_through_bursts_stray_stamps_and_a_pause(seed):
    random = np.random.default_rng(seed)
    stamps = np.repeat(np.arange(600) * 12 / 250 + random.exponential(0.02, 600), 12)
    stamps[:40] = stamps[40]
    stamps[3000:] += 7
    stamps[random.integers(0, len(stamps), 5)] += 0.2
    assert rate_from_stamps(stamps) == 250


def with_column(read, name, values, more=None, **options):
    return read(csv({"time": ROWS / 250, "C3": EEG[:, 0], "C4": EEG[:, 1], name: values, **(more or {})}), **options)


@pytest.mark.parametrize("name", ["label", "Direction", "what she did"])
def test_a_labels_run_is_the_trial_whatever_the_columns_name(read, name):
    recording = with_column(
        read, name, labelled(("rest", 250), ("Left", 499), ("LEFT", 1), ("rest", 250), ("right", 500))
    )
    assert (recording.ch_names, recording.cues) == (["C3", "C4"], [Event(250, "left", 2), Event(1000, "right", 2)])


@pytest.mark.parametrize("name", ["class", "eyeDetection"])
@pytest.mark.parametrize(
    ("values", "events", "classes"),
    [
        ([0, 1, 0, 1], None, ["0", "1", "0", "1"]),
        ([0, 1, 0, 1], {"0": "left", "1": "right"}, ["left", "right", "left", "right"]),
        ([-1, 1, -1, 1], None, ["-1", "1", "-1", "1"]),
        ([0, 1, 0, 2], None, ["1", "2"]),
        ([-1, 0, -1, 1], None, ["0", "1"]),
        ([0, 1, 2, 0], {"1": "left"}, ["left"]),
    ],
)
def test_zero_and_minus_one_are_classes_unless_they_only_fill(read, name, values, events, classes):
    recording = with_column(read, name, np.repeat(values, N // 4), events=events)
    assert (recording.ch_names, [cue.label for cue in recording.cues]) == (["C3", "C4"], classes)


def test_zero_is_a_marker_where_no_marker_is_an_empty_cell(read):
    assert with_column(read, "marker", np.where(PULSES, PULSES - 1, np.nan)).events == [
        Event(300, "0"),
        Event(900, "1"),
    ]


def test_trials_of_one_class_are_told_apart_by_their_number_or_their_time(read):
    expected = [Event(0, "left", 2), Event(500, "left", 2), Event(1000, "right", 2)]
    labels = labelled(("left", 1000), ("right", 500))
    assert with_column(read, "label", labels, {"subject": 3, "trial": ROWS // 500}).cues == expected
    stored = with_column(read, "condition", labels, {"time": ROWS % 500 / 250 - 0.5})
    assert (stored.cues, stored.breaks) == ([Event(one.sample + 125, one.label, 1.5) for one in expected], [500, 1000])


def test_the_user_names_the_label_column_and_the_columns_to_keep(read, caplog):
    more = {"mood": labelled(("a", 750), ("b", 750)), "EOG": EEG[:, 2]}
    assert len(with_column(read, "hand", labelled(("left", 500), ("right", 1000)), more).cues) == 2
    assert "taken from hand, and not from mood" in caplog.text
    recording = with_column(read, "label", "left", more, label_column="Mood", keep=["EOG", "C4"])
    assert [cue.label for cue in recording.cues] == ["a", "b"]
    np.testing.assert_allclose(recording.data, EEG[:, [2, 1]], atol=1e-3)
    with pytest.raises(BciStreamError, match="names side, but it has only time, C3, C4, label"):
        with_column(read, "label", "left", label_column="side")


def test_an_analogue_column_named_trigger_gives_no_events(read, caplog):
    assert with_column(read, "Trigger", 900 + EEG[:, 5]).events == []
    assert "holds no codes" in caplog.text


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_workbooks_give_what_text_gives(read, tmp_path, suffix):
    columns = {"time": ROWS / 250, "C3": EEG[:, 0], "C4": EEG[:, 1], "label": labelled(("left", 750), ("feet", 750))}
    frame, path = pd.DataFrame(columns), tmp_path / f"table.{suffix}"
    frame.to_excel(path, startrow=2) if suffix == "xlsx" else frame.to_parquet(path)
    ours, text = read_recording(path), read(csv(columns))
    assert (ours.sfreq, ours.ch_names, ours.cues) == (250, ["C3", "C4"], text.cues)
    np.testing.assert_array_equal(ours.data, text.data)


def test_info_says_what_was_left_out_and_why(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text(DEVICES["unicorn.csv"][0])
    assert "Accelerometer X, Gyroscope Z: motion" in cli("info", path).out
    left_out = json.loads(cli("info", path, "--json", "--keep", "EEG 2").out)["left_out"]
    assert (left_out["Counter"], left_out["EEG 1"]) == ("a counter", "not in --keep")


@pytest.mark.parametrize("layout", ["header", "positions"])
@pytest.mark.slow
def test_a_model_still_gets_a_channel_that_is_now_left_out(read, layout):
    run = simulate(8)
    rows = np.arange(run.n_samples)
    table = np.c_[rows % 32, run.data, np.zeros(run.n_samples), (1.7e9 + rows / 256) * 1000][
        :, : 9 if layout == "header" else 11
    ]
    names = (
        ["EEG.Counter", *(f"EEG.{name}" for name in run.ch_names)]
        if layout == "header"
        else [f"ch{n}" for n in range(1, 10)]
    )
    as_it_was = Recording(table[:, :9], 256, names, run.events)
    decoder = train(as_it_was)
    now = read(csv(named(names, table)) if layout == "header" else bare(table), sfreq=256)
    assert len(now.ch_names) == 8
    expected = decoder.predict(as_it_was).probabilities
    np.testing.assert_allclose(decoder.predict(replace(now, events=run.events)).probabilities, expected, atol=1e-4)


@pytest.mark.parametrize("numbering", ["columns", "EEG"])
def test_a_model_on_a_few_numbered_channels_keeps_the_numbering_that_it_was_trained_with(tmp_path, numbering):
    run = simulate(8, sfreq=250)
    rows = np.arange(run.n_samples)
    table = np.c_[rows % 256, run.data, np.zeros((run.n_samples, 13)), 1.7e9 + rows / 250, 0 * rows]
    np.save(tmp_path / "board.npy", table.T)
    seen = table if numbering == "columns" else run.data
    as_trained = Recording(seen, 250, [f"ch{n + 1}" for n in range(seen.shape[1])], run.events)
    decoder = train(as_trained, load_config(conditioning={"channels": ["ch5", "ch7"], "reference": "none"}))
    now = replace(read_recording(tmp_path / "board.npy"), events=run.events)
    np.testing.assert_allclose(decoder.predict(now).probabilities, decoder.predict(as_trained).probabilities, atol=1e-4)
