"""The model file of the third release, on the second release's recording."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bci_stream import Decoder, read_recording
from tests.compatibility.test_version2 import RECORDING

STORED = Path(__file__).parent / "version3"


@pytest.mark.parametrize("mode", ["plain", "learning"])
def test_the_model_gives_its_probabilities_and_commands(mode):
    with zipfile.ZipFile(STORED / "model.bci") as archive:
        assert json.loads(archive.read("model.json"))["version"] == 3
    expected = json.loads((STORED / "expected.json").read_text())[mode]
    recording = read_recording(STORED.with_name("version2") / RECORDING)
    decisions = Decoder.load(STORED / "model.bci").predict(recording, learn=mode == "learning")
    np.testing.assert_allclose(decisions.probabilities[:, 0], expected["p_left"], atol=1e-3)
    assert decisions.commands == expected["commands"]
