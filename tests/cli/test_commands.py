"""The commands that work on files."""

import csv
import json
import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import edfio
import numpy as np
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import FeatureExtractor, load_config, simulate
from bci_stream.cli import app
from bci_stream.recordings.formats.feature_tables import Rows, csv_rows


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.reader(file))


def test_help_imports_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bci_stream", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "mne", "sklearn", "PyQt5", "pyqtgraph", "numpy", "pylsl"}
    assert "calibrate" in run.stdout


@pytest.mark.slow
def test_no_flag_of_ours_is_shown_with_a_type(cli):
    for command in ("", "archive add", *(name for name in typer.main.get_command(app).commands)):
        assert not re.search(r"--(?!help)\w.*<bool>", cli(*command.split(), "-h").out), command


@pytest.mark.xfail(strict=True, reason="Typer prints a type beside each argument, and has no setting against that.")
def test_every_help_is_plain(cli):
    for command in ("", "archive add", *(name for name in typer.main.get_command(app).commands)):
        assert not re.search(r"<(bool|str|int|path|float)", cli(*command.split(), "-h").out), command


def test_info_describes_a_model(cli, model):
    facts = json.loads(cli("info", model, "--json").out)
    assert facts | {"classes": ["left", "right"], "sfreq": 256, "n_trials": 24, "false_per_minute": 1} == facts
    assert "24 in training" in cli("info", model).out


def test_info(cli, save):
    run = simulate(4)
    facts = json.loads(cli("info", save(run), "--json").out)
    assert (
        facts | {"sfreq": 256, "channels": run.ch_names, "n_samples": run.n_samples, "events": {"left": 2, "right": 2}}
        == facts
    )
    assert json.loads(cli("info", save(run), "--json", "--trials", "1:").out)["n_trials"] == 3
    assert "256 Hz" in cli("info", save(run)).out


def test_features_are_the_extractors_to_the_bit(cli, save, tmp_path):
    run = simulate(2)
    cli("features", save(run), "-o", tmp_path / "out.csv", "--config", "multifractal")
    extractor = FeatureExtractor(256, run.ch_names, load_config("multifractal"))
    frames, (header, *table) = extractor.push(run.data), rows(tmp_path / "out.csv")
    assert header == ["time", *extractor.feature_names]
    assert {"holder/C3/peak", "legendre/C3/peak"} < set(header)
    np.testing.assert_allclose(np.array(table, float)[:, 0], frames.samples / 256, atol=1e-6)
    np.testing.assert_array_equal(np.array(table, float)[:, 1:].astype("f4"), frames.values)


@given(st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1))
def test_any_float32_is_spelled_so_that_it_reads_back(values):
    values = np.array([[*values, 1e8, 99999992, 1e-4, 9.9999994e-5, 1]], "f4")
    text = csv_rows(Rows(None, np.array([12.5]), values)).decode()
    assert text.startswith("12.500000,")
    np.testing.assert_array_equal(np.array(text.split(",")[1:], float).astype("f4"), values[0])


@pytest.mark.slow
def test_features_of_a_long_edf_take_no_more_memory_than_of_a_short_one(cli, tmp_path):
    peaks = []
    (tmp_path / "slow.toml").write_text("hop = 2")
    for minutes in (1, 45, 180):
        samples = np.random.default_rng(0).normal(0, 20, minutes * 60 * 128)
        signals = [edfio.EdfSignal(samples, 128, label=f"c{n}", physical_dimension="uV") for n in range(16)]
        edfio.Edf(signals).write(tmp_path / "long.edf")
        tracemalloc.start()
        cli("features", tmp_path / "long.edf", "-o", tmp_path / "out.csv", "--config", tmp_path / "slow.toml")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.slow
def test_train_then_predict(cli, save, tmp_path):
    out = cli("train", save(simulate(20)), "-o", tmp_path / "me.bci").out
    assert all(
        word in out
        for word in ("bandpower", "covariance", "cumulants", "fused", "chance", "Above chance", "false commands")
    )
    later = simulate(4, seed=3)
    assert "4 of 4" in cli("predict", tmp_path / "me.bci", save(later), "-o", tmp_path / "out.csv").out
    header, *table = rows(tmp_path / "out.csv")
    assert header == ["time", "trial", "trial_time", "label", "p_left", "p_right"]
    assert table[0][:3] == [f"{191 / 256:.6f}", "", ""]
    assert list({row[1]: row[3] for row in table if row[1]}.items()) == [
        (str(n), cue.label) for n, cue in enumerate(later.cues)
    ]


def test_predict_warns_of_a_dead_channel_and_of_labels_that_the_model_does_not_know(cli, save, model, tmp_path):
    run = simulate(6, classes=["left", "right", "feet"])
    run.samples[:, 4] = 0
    done = cli("predict", model, save(run), "-o", tmp_path / "out.csv")
    assert done.err.count("Flat or missing: Cz.") == 1
    assert "does not know feet" in done.err
    assert "of 4 labelled" in done.out


def test_a_label_that_a_spreadsheet_would_run_stays_text_and_a_number_stays_one(cli, save, tmp_path):
    options = [save(simulate(12)), "--events", "left=-1,right=+b"]
    cli("train", *options, "-o", tmp_path / "me.bci", "--features", "bandpower")
    cli("predict", tmp_path / "me.bci", *options, "-o", tmp_path / "out.csv")
    assert {row[3] for row in rows(tmp_path / "out.csv")[1:]} == {"-1", "'+b"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info missing.edf", "There is no file missing.edf"),
        ("info run_raw.fif --channels a,b", "2 names for 8 channels"),
        ("info run_raw.fif --unit furlong", "--unit takes"),
        ("info run_raw.fif --trials 9:", "has 2 trials"),
        ("features run_raw.fif", "Give either FILE and -o"),
        ("features run_raw.fif -o run_raw.fif", "is an input"),
        ("features run_raw.fif -o nowhere/out.csv", "no folder nowhere"),
        ("features run_raw.fif -o out.csv --config typo.toml", "did you mean window"),
        ("features run_raw.fif -o out.csv --config nope", "neither a file nor a preset"),
        ("features short_raw.fif -o out.csv", "as long as the window"),
        ("train run_raw.fif -o few_raw.fif", "never overwritten"),
        ("bench run_raw.fif --test short_raw.fif -o out --jobs 1", "short_raw.fif has no labelled cue"),
        ("predict MODEL empty_raw.fif -o out.csv", "FC3 has no samples"),
        ("decompress any.ifs -o out.fif", "must end in .edf"),
        ("train run_raw.fif -o out.csv", "Too few trials"),
        ("train run_raw.fif -o out.csv --fusion mean", "fusion: input should be 'sum'"),
        ("bench run_raw.fif -o out --classifiers nope", "no classifier nope"),
        ("bench run_raw.fif -o out --split runs --jobs 1", "two files or more"),
        ("predict MODEL few_raw.fif -o out.csv", "Channels FC4, C3"),
        ("predict MODEL slow_raw.fif -o out.csv", "50 Hz, but the model's bands reach"),
        ("predict run_raw.fif run_raw.fif -o out.csv", "not a model file"),
        (
            "run MODEL --stream nobody-sends-this --headless --timeout 0.1 -o out.csv",
            'No LSL stream "nobody-sends-this"',
        ),
        ("record --stream any -o out.csv", "never overwritten"),
        ("replay run_raw.fif --name any --speed 0", "--speed must be above 0"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_loses_nothing(cli, save, model, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    run = simulate(2)
    for stem, recording in (
        ("run", run),
        ("few", run.picked([0, 1])),
        ("slow", replace(run, sfreq=50)),
        ("short", run.crop(0, 99)),
    ):
        save(recording, stem)
    save(run.scaled(np.where(np.array(run.ch_names) == "FC3", np.nan, 1)), "empty")
    (tmp_path / "typo.toml").write_text("windw = 1")
    (tmp_path / "out.csv").write_text("earlier results")
    words += " --overwrite" if "-o out.csv" in words and message != "never overwritten" else ""
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in cli(*(model if word == "MODEL" else word for word in words.split()), status=2).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
