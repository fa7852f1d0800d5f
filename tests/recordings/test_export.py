"""Exports, as MNE and mne-bids read them, and as we read them back."""

import shutil
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pytest

from bci_stream import Decoder, Event, read_recording, simulate
from bci_stream.lab.subject import SubjectFolder
from bci_stream.recordings.export import export_recording
from bci_stream.signals.events import Loss

ENDINGS = pytest.mark.parametrize("ending", ["fif", "edf", "vhdr"])
NAMES = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6,u1,u2,u3,u4,u5"


def assert_same_in_mne(raw, run, is_edf=False):
    steps = np.ptp(run.data, axis=0) / 2**16 if is_edf else 2e-7 * np.abs(run.data).max(axis=0)
    assert np.all(np.abs(1e6 * raw.get_data().T[: run.n_samples] - run.data) <= steps + 1e-4)
    notes = [(round(one["onset"] * run.sfreq), one["description"].split("/")[-1]) for one in raw.annotations]
    assert [note for note in notes if note[1] in ("left", "right")] == [(cue.sample, cue.label) for cue in run.cues]
    assert not any("bci-stream" in text for text in raw.annotations.description)


def assert_same_decisions(back, run):
    decoder = Decoder.generic(run.sfreq, run.ch_names)
    assert (back.losses, back.breaks) == (run.losses, run.breaks)
    assert decoder.predict(back).by_trial() == decoder.predict(run).by_trial()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr", "bids"])
def test_a_real_run_survives(cli, data, tmp_path, ending):
    file = data / "openbci-lsl/day1-run2.xdf"
    run = read_recording(file, events={"2": "left", "3": "right"}, channels=NAMES.split(","))
    assert run.losses
    if ending == "bids":
        subject = SubjectFolder.add(tmp_path, "01")
        subject.add_run(run)
        subject.left_out.add("u1")
        subject.keep_choices()
        cli("export", subject.folder, "--bids", tmp_path / "bids")
        (path,) = tmp_path.rglob("*.vhdr")
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
        assert raw.info["bads"] == read_recording(path).bads == ["u1"]
    else:
        cli("export", file, "-o", path := tmp_path / f"run.{ending}", "--events", "2=left,3=right", "--channels", NAMES)
        raw = mne.io.read_raw(path, verbose="error")
    assert_same_in_mne(raw, run, ending == "edf")
    assert_same_decisions(read_recording(path), run)


@ENDINGS
def test_what_we_noted_survives_and_our_markers_stay_out(tmp_path, ending):
    run = simulate(6, classes=["left", "fists"])
    ours = [Event(run.cues[1].sample + 100, "bci-stream/abort"), Event(5, 'bci-stream/set={"fusion": "sum"}')]
    losses = [Loss(run.cues[2].sample + 300, 7), Loss(run.cues[3].sample + 300, 90, 400)]
    run = replace(
        run, events=[*run.events, *ours], losses=losses, breaks=[700, *(at for at, _, _ in losses)], bads=["Cz"]
    )
    export_recording(run, path := tmp_path / f"run.{ending}")
    back = read_recording(path).with_classes(["fists"])
    assert (back.losses, back.breaks, back.bads) == (run.losses, run.breaks, ["Cz"])
    assert [(t.label, t.start, t.stop, t.usable) for t in back.trials(4)] == [
        (t.label, t.start, t.stop, t.usable) for t in run.trials(4)
    ]
    assert not any("bci-stream" in event.label for event in back.events)


@ENDINGS
def test_nothing_is_overwritten_unasked(cli, tmp_path, ending):
    (kept := tmp_path / f"run.{ending.replace('vhdr', 'eeg')}").write_text("mine")
    words = ["export", "simulated:1", "-o", tmp_path / f"run.{ending}", "--trials", ":2"]
    assert "exists" in cli(*words, status=2).err
    assert kept.read_text() == "mine"
    cli(*words, "--overwrite")
    assert len(read_recording(words[3]).cues) == 2
    assert "is an input" in cli("export", words[3], "-o", words[3], "--overwrite", status=2).err


def test_a_folder_of_the_last_release_is_exported_once(cli, tmp_path, pytestconfig):
    shutil.copytree(pytestconfig.rootpath / "tests/compatibility/version2/sub-01", tmp_path / "sub-01")
    words = ["export", tmp_path / "sub-01", "--bids", tmp_path / "bids"]
    assert "Wrote 1 run" in cli(*words).err
    assert "is there already" in cli(*words).err


@pytest.mark.parametrize(
    ("words", "message"),
    [(["-o", "a.txt"], "must be .fif"), ([], "either -o"), (["--bids", "b"], "takes a subject's folder")],
)
def test_a_wrong_export_is_explained(cli, words, message):
    assert message in cli("export", "simulated:1", *words, status=2).err
