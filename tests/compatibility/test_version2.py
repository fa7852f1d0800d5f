"""The formats that the second release added or changed, and the way of the first release's files into them."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bci_stream import BciStreamError, Config, Decoder, Event, load_config, read_recording
from bci_stream.config import PLAIN_LEADERS
from bci_stream.decoding.migrations import upgraded_config
from bci_stream.lab.subject import SubjectFolder
from tests.compatibility.test_stored_files import rows

STORED, OLDER = Path(__file__).parent / "version2", Path(__file__).parent / "version1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
MODEL = "sub-01/models/sub-01_ses-20260105_run-001_model.bci"
RECORDING = "sub-01/ses-20260105/eeg/sub-01_ses-20260105_task-feedback_run-001_eeg.xdf"


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_recording():
    recording = read_recording(RECORDING)
    assert recording.cues == [Event(*cue) for cue in EXPECTED["cues"]]
    assert [list(loss[:2]) for loss in recording.losses] == EXPECTED["losses"]
    np.testing.assert_allclose(recording.data[::250], EXPECTED["samples"], atol=1e-3)


@pytest.mark.slow
def test_the_model_repeats_its_live_run_with_learning_commands_and_a_loss(cli):
    cli("predict", MODEL, RECORDING, "--learn", "-o", "now.csv")
    for now, then in zip(rows("now.csv"), rows("decisions.csv"), strict=True):
        for key in ("p_left", "p_right"):
            assert float(now.pop(key)) == pytest.approx(float(then.pop(key)), abs=1e-3)
        assert now == then
    assert Decoder.load(MODEL).predict(read_recording(RECORDING)).commands == EXPECTED["commands"]


def test_config():
    changelogs_keys = {"wavelet": PLAIN_LEADERS | {"levels": [1, 5]}, "spectrum": {"range": [-0.1, 0.9]}}
    assert load_config("config.toml", **changelogs_keys) == Config.model_validate(upgraded_config(EXPECTED["config"]))


@pytest.mark.slow
def test_patterns(cli):
    cli("patterns", RECORDING, "--apply", "patterns.json", "-o", "now")
    assert [int(row["k3"]) for row in rows("now/epochs.csv")] == EXPECTED["patterns"]


def test_subject_folder():
    subject = SubjectFolder(Path("sub-01"))
    assert (subject.models()[0], subject.for_training()) == (Path(MODEL), [Path(RECORDING)])
    assert (subject.notes, subject.left_out, subject.run(Path(RECORDING))[3:]) == ("Cap 56", {"Fp1"}, (3, 4))
    Path("sub-01/choices.json").write_text('{"version": 9}')
    with pytest.raises(BciStreamError, match=r"format 9\. Update bci-stream"):
        SubjectFolder(Path("sub-01"))


def test_a_model_of_version_1_is_saved_with_its_estimator_and_the_same_decisions():
    old, recording = Decoder.load(OLDER / "model.bci"), read_recording(OLDER / "recording.xdf")
    old.save("new.bci")
    with zipfile.ZipFile("new.bci") as archive:
        header = json.loads(archive.read("model.json"))
    assert header["version"] == 4
    assert header["config"]["wavelet"].items() >= {"p": "inf", "integration": 0, "intervals": 1}.items()
    before, after = old.predict(recording), Decoder.load("new.bci").predict(recording)
    np.testing.assert_array_equal(after.probabilities, before.probabilities)
    assert after.commands == before.commands
