"""Class numbers, channels and units mean the same in all files of a call; and a file may be a single trial."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from bci_stream import BciStreamError, Decoder, load_config, read_recording, simulate
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.trial_files import read_trial_files
from bci_stream.training.subject_data import SubjectData

RUN, OTHER = simulate(8, sfreq=128, seed=1), simulate(8, sfreq=128, seed=2)
LIGHT = load_config(features=["bandpower"], training={"adaptive": False})
SIDES = [cue.label for cue in RUN.cues]


def trials_of(run):
    return np.array([run.read(cue.sample, cue.sample + 512) for cue in run.cues])


def stored(path, run, labels):
    np.savez(path, X=trials_of(run).swapaxes(1, 2), y=labels, sfreq=128, ch_names=run.ch_names)
    return path


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("events", "classes"), [({}, ("0", "1", "2")), ({"0": "rest"}, ("1", "2", "rest"))])
def test_a_run_that_lacks_class_0_keeps_the_others_meaning(tmp_path, step, events, classes):
    paths = stored(tmp_path / "a.npz", RUN, np.arange(8) % 3), stored(tmp_path / "b.npz", OTHER, np.arange(8) % 2 + 1)
    assert SubjectData([read_recording(path, events=events) for path in paths[::step]], LIGHT).classes == classes


@pytest.mark.slow
def test_numbers_that_become_names_are_said_and_follow_a_model_that_kept_them(cli, tmp_path):
    some = stored(tmp_path / "some.npz", OTHER, np.arange(8) % 2 + 1)
    assert "1 as left, 2 as right" in cli("info", some).err
    assert "from numbers" not in cli("info", some, "--events", "1=feet,2=fists").err
    cli("train", stored(tmp_path / "all.npz", simulate(9, sfreq=128), np.arange(9) % 3), "-o", tmp_path / "m.bci")
    assert "of 8 labelled" in cli("predict", tmp_path / "m.bci", some, "-o", tmp_path / "out.csv").out


@pytest.mark.parametrize("step", [1, -1])
def test_a_channel_that_one_run_lacks_is_left_out_of_all(step, caplog):
    assert SubjectData([RUN, OTHER.picked(range(1, 8))][::step], LIGHT).inputs == RUN.ch_names[1:]
    assert "Fp1 is not in every recording" in caplog.text


def test_unnamed_channels_cannot_be_matched_if_one_is_missing():
    runs = [
        replace(run.picked(range(n)), ch_names=[f"ch{k + 1}" for k in range(n)]) for run, n in ((RUN, 8), (OTHER, 7))
    ]
    with pytest.raises(BciStreamError, match="--keep"):
        SubjectData(runs, LIGHT)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_run_in_another_unit_is_converted(step, factor, caplog):
    study = SubjectData([RUN, OTHER.scaled(factor)][::step], LIGHT)
    np.testing.assert_allclose(study.runs[::step][1].recording.data, OTHER.data, rtol=1e-5)
    assert "another unit" in caplog.text


def test_a_recording_survives_pickle_and_its_file(save):
    path = save(RUN)
    packed = pickle.dumps(read_recording(path, keep=["C3", "C4"]))
    path.unlink()
    recording = pickle.loads(packed)
    np.testing.assert_allclose(recording.data, RUN.data[:, [3, 5]], atol=1e-4)
    np.testing.assert_allclose(recording.including(["Cz"]).data[:, 2], RUN.data[:, 4], atol=1e-4)
    assert recording.cues == RUN.cues


def trial_files(folder, name):
    paths = [folder / name.format(side=side, code=1 + (side == "right"), n=n) for n, side in enumerate(SIDES)]
    for path, trial in zip(paths, trials_of(RUN), strict=True):
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, trial, "%.3f", ",", header=",".join(RUN.ch_names), comments="")
    return sorted(map(str, paths))


@pytest.mark.parametrize(
    ("name", "label_from", "classes"),
    [
        ("{side}_{n:02}.csv", "name", ("left", "right")),
        ("BCI.{side}.{n}.csv", "name", ("left", "right")),
        ("sub01_trial{n}-{side}Hand.txt", "name", ("left", "right")),
        ("class{code}_trial{n}.csv", "name", ("left", "right")),
        ("run1_up{side}_{n}.csv", "name", ("upleft", "upright")),
        ("{side}/{n}.csv", "folder", ("left", "right")),
        ("{code}/trial{n}.csv", "folder", ("left", "right")),
    ],
)
def test_a_file_per_trial_is_read_in_the_order_of_recording(tmp_path, name, label_from, classes):
    for sources in (trial_files(tmp_path, name), [str(tmp_path)]):
        recording = read_trial_files(sources, label_from, ReadOptions(sfreq=128))
        assert [cue.label for cue in recording.cues] == [classes[side == "right"] for side in SIDES]
        np.testing.assert_allclose(trials_of(recording), trials_of(RUN), atol=1e-3)


def test_files_that_are_numbered_within_each_class_are_shuffled_whatever_their_labels(tmp_path):
    found = []
    for folder, sides in ((tmp_path / "a", sorted(SIDES)), (tmp_path / "b", SIDES)):
        folder.mkdir()
        for n, (side, trial) in enumerate(zip(sides, trials_of(RUN), strict=True)):
            np.save(folder / f"{side}_{sides[:n].count(side)}.npy", trial)
        found.append(read_trial_files([str(folder)], "name", ReadOptions(sfreq=128)).data)
    np.testing.assert_array_equal(*found)


def test_names_without_a_class_are_refused(tmp_path):
    with pytest.raises(BciStreamError, match=r"left_07\.csv"):
        read_trial_files(trial_files(tmp_path, "trial_{n}.csv"), "name", ReadOptions(sfreq=128))


@pytest.mark.slow
def test_every_command_takes_trial_files_and_warns_once(cli, tmp_path):
    files, options = trial_files(tmp_path, "{side}/{n}.csv"), ["--sfreq", 128, "--label-from", "folder"]
    for file in files:
        np.savetxt(file, np.loadtxt(file, delimiter=",", skiprows=1) * 1e-6, header=" ".join(RUN.ch_names), comments="")
    said = cli("train", *files, "-o", tmp_path / "m.bci", *options).err
    assert "4 left, 4 right" in said
    assert said.count("taken as volts") == 1
    assert list(Decoder.load(tmp_path / "m.bci").classes) == ["left", "right"]
    cli("bench", *files, "-o", tmp_path / "out", "--features", "bandpower", "--jobs", 1, *options)
    assert "8 test trials" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    cli("inspect", *files, "-o", tmp_path / "report.html", *options)
