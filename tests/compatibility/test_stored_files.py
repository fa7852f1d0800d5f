"""What a released version stored must open with the results that it gave then."""

import csv
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bci_stream import Decoder, Event, read_recording

STORED = Path(__file__).parent / "version1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def assert_holds(recording, samples, tolerance):
    layout = EXPECTED["layout"]
    assert (recording.sfreq, list(recording.ch_names)) == (layout["sfreq"], layout["ch_names"])
    assert recording.cues == [Event(*event) for event in layout["events"]]
    np.testing.assert_allclose(recording.data[::250], samples, atol=tolerance)


def test_recording():
    recording = read_recording("recording.xdf")
    assert recording.n_samples == EXPECTED["layout"]["n_samples"]
    assert_holds(recording, EXPECTED["recording.xdf"], 1e-4)


def test_model_repeats_the_decisions_of_its_live_run(cli):
    cli("predict", "model.bci", "recording.xdf", "-o", "now.csv")
    for now, then in zip(rows("now.csv"), rows("decisions.csv"), strict=True):
        for key in ("p_left", "p_right"):
            assert float(now.pop(key)) == pytest.approx(float(then.pop(key)), abs=1e-3)
        assert now == then


@pytest.mark.parametrize("name", ["lda", "mlp", "board"])
def test_further_models_give_their_probabilities(name, tmp_path):
    """The model of a board's file knows all its columns by number, the counter and the timestamps among them."""
    folder = STORED.with_name("version1-models")
    recording = read_recording(folder / "board.npy" if name == "board" else "recording.xdf")
    expected = json.loads((folder / "expected.json").read_text())[name]
    Decoder.load(folder / f"{name}.bci").save(tmp_path / "again.bci")
    for path in (folder / f"{name}.bci", tmp_path / "again.bci"):
        np.testing.assert_allclose(Decoder.load(path).predict(recording).probabilities[:, 0], expected, atol=1e-3)


def test_config_gives_the_same_features_with_the_changelogs_keys(cli):
    stored = Path("config.toml").read_text().replace("[spectrum]\n", "[spectrum]\nrange = [-0.1, 0.9]\n")
    Path("config.toml").write_text(stored + "[wavelet]\np = inf\nintegration = 0\nintervals = 1\n")
    cli("features", "recording.xdf", "--config", "config.toml", "-o", "now.csv")
    last = {name: float(value) for name, value in rows("now.csv")[-1].items()}
    assert list(last) == list(EXPECTED["last_frame"])
    assert last == pytest.approx(EXPECTED["last_frame"], rel=1e-4, abs=1e-3)


def test_config_as_it_is_gives_features_by_each_of_its_keys(cli):
    cli("features", "recording.xdf", "--config", "config.toml", "-o", "now.csv")
    last = {name: float(value) for name, value in rows("now.csv")[-1].items()}
    assert len(last) == len(EXPECTED["last_frame"])
    unchanged = {name: value for name, value in last.items() if not name.startswith(("holder", "legendre", "cumul"))}
    assert unchanged == pytest.approx({name: EXPECTED["last_frame"][name] for name in unchanged}, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("signature", EXPECTED["similar"])
def test_archive(cli, signature):
    found = json.loads(cli("archive", "similar", "archive.db", "recording.xdf", "--signature", signature, "--json").out)
    assert found == [
        {**entry, "distance": pytest.approx(entry["distance"], rel=1e-3)} for entry in EXPECTED["similar"][signature]
    ]


def test_compressed_file(cli):
    cli("decompress", "compressed.ifs", "-o", "now.edf")
    assert_holds(read_recording("now.edf"), EXPECTED["compressed.ifs"], 0.01)


@pytest.mark.slow
def test_patterns(cli):
    cli("patterns", "recording.xdf", "--apply", "patterns.json", "-o", "now")
    assert [int(row["k3"]) for row in rows("now/epochs.csv")] == EXPECTED["patterns"]


@pytest.mark.parametrize(
    ("name", "old", "new", "command"),
    [
        ("recording.xdf", b"<version>1</version>", b"<version>9</version>", "info recording.xdf"),
        ("compressed.ifs", b"IFS\x01", b"IFS\x09", "decompress compressed.ifs -o now.edf"),
        ("patterns.json", b'"version":1', b'"version":9', "patterns recording.xdf --apply patterns.json -o now"),
    ],
)
def test_newer_file_is_refused(cli, name, old, new, command):
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new))
    assert "format 9. Update bci-stream" in cli(*command.split(), status=2).err


def test_newer_model_is_refused(cli):
    with zipfile.ZipFile("newer.bci", "w") as newer:
        newer.writestr("model.json", json.dumps({"format": "bci-stream model", "version": 9}))
    assert "format 9. Update bci-stream" in cli("predict", "newer.bci", "recording.xdf", "-o", "now.csv", status=2).err


def test_newer_archive_is_refused_and_left_alone(cli):
    with closing(sqlite3.connect("archive.db")) as connection:
        connection.execute("PRAGMA user_version = 9")
    before = Path("archive.db").read_bytes()
    assert "format 9. Update bci-stream" in cli("archive", "add", "archive.db", "recording.xdf", status=2).err
    assert Path("archive.db").read_bytes() == before
