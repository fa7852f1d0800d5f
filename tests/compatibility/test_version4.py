"""The fourth release's model, patterns, recording and subject's folder."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bci_stream import Decoder, Event, read_recording
from bci_stream.lab.subject import SubjectFolder

STORED = Path(__file__).parent / "version4"
EXPECTED = json.loads((STORED / "expected.json").read_text())
RECORDING = STORED / "sub-01/ses-20270101/eeg/sub-01_ses-20270101_task-feedback_run-001_eeg.xdf"


def test_recording():
    assert b"<version>3</version>" in RECORDING.read_bytes()
    recording = read_recording(RECORDING)
    assert recording.cues == [Event(*cue) for cue in EXPECTED["cues"]]
    assert recording.start.isoformat() == EXPECTED["start"]
    np.testing.assert_allclose(recording.data[::250], EXPECTED["samples"], atol=1e-3)


@pytest.mark.parametrize(("name", "learn"), [("default", False), ("default", True), ("bank", False), ("states", False)])
def test_a_model_gives_its_probabilities_and_commands(name, learn):
    with zipfile.ZipFile(STORED / f"{name}.bci") as archive:
        assert json.loads(archive.read("model.json"))["version"] == 4
    expected = EXPECTED[f"{name}, learning" if learn else name]
    decisions = Decoder.load(STORED / f"{name}.bci").predict(read_recording(RECORDING), learn=learn)
    np.testing.assert_allclose(decisions.probabilities[:, 0], expected["p_first"], atol=1e-3)
    assert decisions.commands == expected["commands"]


def test_subject_folder():
    subject = SubjectFolder(STORED / "sub-01")
    assert (subject.choices.version, subject.choices.markers, subject.left_out) == (3, "eye-tracker", {"Cz"})
    assert subject.for_training() == [RECORDING]
    score = subject.score(RECORDING)
    assert (score.n_correct, score.model, score.preset, score.version) == (3, "default.bci", "custom", "0.4.0")


def test_patterns(cli, tmp_path):
    assert json.loads((STORED / "patterns.json").read_text())["version"] == 4
    cli("patterns", RECORDING, "--apply", STORED / "patterns.json", "-o", tmp_path)
    with (tmp_path / "epochs.csv").open() as file:
        assert [int(row["k3"]) for row in csv.DictReader(file)] == EXPECTED["patterns"]
