"""Each example runs as a user would run it, and shows what it says that it does."""

import re
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest

from bci_stream import read_recording

EXAMPLES = Path(__file__).parent.parent / "examples"
pytestmark = pytest.mark.slow


def output(name):
    done = subprocess.run([sys.executable, EXAMPLES / f"{name}.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_features_give_a_random_walks_exponent():
    peaks = re.findall(r"peak: (\S+)", output("features_from_an_array"))
    assert list(map(float, peaks)) == pytest.approx([0.5, 1.5], abs=0.15)


def test_the_cursor_follows_the_subjects_imagery():
    commands, cues = re.findall("left|right", output("steer_a_program")), read_recording("simulated:2").cues[:6]
    assert [label for label, _ in groupby(commands)] == [label for label, _ in groupby(cue.label for cue in cues)]


@pytest.mark.parametrize("name", ["scikit_learn_pipeline", "own_feature", "own_member"])
def test_the_simulated_subject_is_decoded(name):
    assert min(map(int, re.findall(r"(\d+)% correct", output(name)))) >= 85


def test_the_state_changes_soon_after_the_signal():
    times, states = zip(*re.findall(r"(\d+) s: (\w+)", output("brain_state")), strict=True)
    assert states == ("steady", "bursting", "steady")
    assert list(map(int, times)) == pytest.approx([6, 68, 128], abs=7)
