"""The third release's model and patterns files, on the second release's recording, and its subjects' folders."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bci_stream import Decoder, load_config, read_recording
from bci_stream.features.viewing import H_AXIS
from bci_stream.lab.subject import SubjectFolder, studys_plan
from tests.compatibility.test_version2 import RECORDING

STORED = Path(__file__).parent / "version3"


@pytest.mark.parametrize("mode", ["plain", "learning"])
def test_the_model_gives_its_probabilities_and_commands_by_todays_rule(mode):
    with zipfile.ZipFile(STORED / "model.bci") as archive:
        assert json.loads(archive.read("model.json"))["version"] == 3
    expected = json.loads((STORED / "expected.json").read_text())[mode]
    recording = read_recording(STORED.with_name("version2") / RECORDING)
    decisions = Decoder.load(STORED / "model.bci").predict(recording, learn=mode == "learning")
    np.testing.assert_allclose(decisions.probabilities[:, 0], expected["p_left"], atol=1e-3)
    now, then = (
        [(frame, one) for frame, one in enumerate(commands) if one and one != commands[frame - 1]]
        for commands in (decisions.commands, expected["commands"])
    )
    assert [command for _, command in now] == [command for _, command in then] == ["left", "right"] * 2
    np.testing.assert_allclose(*(decisions.times[[frame for frame, _ in one]] for one in (now, then)), atol=1.5)


def test_a_subjects_folder_of_version_2_gives_its_protocol_and_scores():
    subject = SubjectFolder(STORED / "lab/sub-01")
    protocol = subject.choices.applied_to(load_config()).protocol
    assert (subject.choices.version, subject.choices.outputs) == (2, "udp://127.0.0.1:9000")
    assert (protocol.classes, protocol.feedback, protocol.baseline, protocol.rest) == (
        ("left", "right"),
        "sham",
        3,
        (1, 1.5),
    )
    assert studys_plan(STORED / "lab").timing == subject.choices.timing
    score = subject.score(subject.folder / "ses-20260106/eeg/sub-01_ses-20260106_task-feedback_run-001_eeg.xdf")
    assert (score.n_trials, score.classes, score.feedback) == (8, ["left", "right"], "sham")


def test_a_model_of_states_gives_its_probabilities(tmp_path):
    Decoder.load(STORED / "states.bci").save(tmp_path / "again.bci")
    expected = json.loads((STORED / "expected.json").read_text())["states"]
    for path, version in ((STORED / "states.bci", 3), (tmp_path / "again.bci", 4)):
        with zipfile.ZipFile(path) as archive:
            assert json.loads(archive.read("model.json"))["version"] == version
        decisions = Decoder.load(path).predict(read_recording(STORED.with_name("version2") / RECORDING))
        np.testing.assert_allclose(decisions.member_probabilities[:, :, 0], expected["members"], atol=1e-3)
        np.testing.assert_allclose(decisions.probabilities[:, 0], expected["fused"], atol=1e-3)


def test_a_models_class_spectra_keep_their_place_on_the_axis():
    with zipfile.ZipFile(STORED / "model.bci") as archive, archive.open("spectra.npy") as file:
        stored = np.load(file)
    means = Decoder.load(STORED / "model.bci").model.spectra.means
    np.testing.assert_array_equal(means[..., H_AXIS > -0.51], stored)
    assert (np.diff(means[..., H_AXIS < -0.49]) >= 0).all()


@pytest.mark.slow
def test_patterns_of_exponents_keep_their_plain_leaders(cli, tmp_path):
    stored = STORED.with_name("version3-exponents")
    cli("patterns", STORED.with_name("version2") / RECORDING, "--apply", stored / "patterns.json", "-o", tmp_path)
    with (tmp_path / "epochs.csv").open() as file:
        found = [int(row["k3"]) for row in csv.DictReader(file)]
    assert found == json.loads((stored / "expected.json").read_text())


@pytest.mark.slow
def test_patterns(cli, tmp_path):
    assert json.loads((STORED / "patterns.json").read_text())["version"] == 3
    cli("patterns", STORED.with_name("version2") / RECORDING, "--apply", STORED / "patterns.json", "-o", tmp_path)
    with (tmp_path / "epochs.csv").open() as file:
        found = [int(row["k3"]) for row in csv.DictReader(file)]
    assert found == json.loads((STORED / "expected.json").read_text())["patterns"]
