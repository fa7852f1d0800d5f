"""Arrays and structs in .mat, .npy and .npz files."""

import itertools

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from bci_stream import BciStreamError, Event, read_recording
from tests.recordings.test_layouts import cues, noise

NAMES = ["C3", "Cz", "C4"]
TRIALS = noise(20, 250, 3)


def save_mat(path, variables, version):
    if version == "7.3":
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    else:
        savemat(path, variables)
    return path


def cell(*items):
    result = np.empty(len(items), object)
    for index, item in enumerate(items):
        result[index] = item
    return result


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_lengths_of_labels_and_names_find_the_axes(tmp_path, order):
    savemat(tmp_path / "a.mat", {"EEG": TRIALS.transpose(order)})
    savemat(tmp_path / "labels.mat", {"trainingVec": [1, 2] * 10})
    recording = read_recording(tmp_path / "a.mat", sfreq=125, channels=NAMES, labels=tmp_path / "labels.mat")
    assert cues(recording)[:2] == [(0, "left"), (250, "right")]
    np.testing.assert_allclose(recording.data, np.vstack(TRIALS), rtol=1e-6)


def test_ambiguous_axes_are_asked_for_and_the_advice_works(tmp_path):
    savemat(tmp_path / "a.mat", {"data": TRIALS[:3].transpose(1, 2, 0), "y": [1, 2, 1], "fs": 125})
    with pytest.raises(BciStreamError, match="--axes samples,channels,trials or --axes samples,trials,channels"):
        read_recording(tmp_path / "a.mat")
    recording = read_recording(tmp_path / "a.mat", axes=["samples", "channels", "trials"])
    np.testing.assert_allclose(recording.data, np.vstack(TRIALS[:3]), rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "labels", "axes"),
    [
        ((20, 1, 3, 250), np.repeat([1, 2], 10), None),
        ((2, 10, 3, 250), np.repeat([1, 2], 10).reshape(2, 10), None),
        ((2, 10, 3, 250), np.array(["left", "right"]), ["classes", "trials", "channels", "samples"]),
    ],
)
def test_four_axes(tmp_path, shape, labels, axes):
    np.savez(tmp_path / "a.npz", X=TRIALS.transpose(0, 2, 1).reshape(shape), y=labels, fs=125)
    recording = read_recording(tmp_path / "a.npz", axes=axes)
    assert [label for _, label in cues(recording)] == ["left"] * 10 + ["right"] * 10
    np.testing.assert_allclose(recording.data, np.vstack(TRIALS), rtol=1e-6)


def test_training_and_test_parts_with_one_hot_labels(tmp_path):
    parts = {"X_train": TRIALS[:16], "y_train": np.eye(2)[[0, 1] * 8], "X_test": TRIALS[16:]}
    np.savez(tmp_path / "a.npz", **parts, fs=125)
    assert [label for _, label in cues(read_recording(tmp_path / "a.npz"))] == ["0", "1"] * 8 + ["unknown"] * 4


@pytest.mark.parametrize(
    ("variables", "events"),
    [
        ({"y": TRIALS[0], "trig": np.repeat([0, 1, 0, -1, 0], 50)}, [Event(50, "1"), Event(150, "-1")]),
        ({"X": TRIALS[0], "y": np.repeat(["left", "feet"], 125)}, [Event(0, "left", 2.5), Event(125, "feet", 2.5)]),
        ({"data": TRIALS[0].T, "events": np.array([[9, 0, 7], [99, 0, 8]])}, [Event(9, "7"), Event(99, "8")]),
        ({"x": TRIALS[0], "onsets": [9, 99], "labels": [2, 1]}, [Event(9, "right"), Event(99, "left")]),
    ],
)
def test_the_cues_of_a_continuous_signal(tmp_path, variables, events):
    np.savez(tmp_path / "a.npz", **variables, times=np.arange(250) / 50)
    recording = read_recording(tmp_path / "a.npz")
    assert (recording.sfreq, recording.events) == (50, events)
    np.testing.assert_allclose(recording.data, TRIALS[0], rtol=1e-6)


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("is_epoched", [False, True])
def test_an_eeglab_struct(tmp_path, version, is_epoched):
    data = TRIALS[:2].T if is_epoched else np.vstack(TRIALS[:2]).T
    events = structs(type=["left", "right"], latency=[51.0, 301.0])
    struct = {"data": data, "srate": 100.0, "xmin": -0.5, "chanlocs": structs(labels=NAMES), "event": events}
    recording = read_recording(save_mat(tmp_path / "a.mat", {"EEG": struct}, version))
    assert (recording.sfreq, recording.ch_names, cues(recording)) == (100, NAMES, [(50, "left"), (300, "right")])
    np.testing.assert_allclose(recording.data, np.vstack(TRIALS[:2]), rtol=1e-6)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_fieldtrip_struct_with_trials_of_two_lengths(tmp_path, version):
    times = np.arange(250) / 100 - 0.5
    struct = {"trial": cell(TRIALS[0].T, TRIALS[1, :200].T), "time": cell(times, times[:200]), "label": cell(*NAMES)}
    struct |= {"fsample": 100.0, "trialinfo": np.array([[2.0, 9], [1, 9]])}
    recording = read_recording(save_mat(tmp_path / "a.mat", {"data": struct}, version))
    assert (recording.ch_names, recording.cues) == (NAMES, [Event(50, "right", 2), Event(300, "left", 1.5)])
    np.testing.assert_allclose(recording.data, np.vstack(TRIALS[:2])[:450], rtol=1e-6)


def test_openvibes_variables(tmp_path):
    variables = {"samples": TRIALS[0], "sampleTime": 3 + np.arange(250) / 125, "samplingFreq": 125}
    savemat(tmp_path / "a.mat", variables | {"channelNames": cell(*NAMES), "stims": [[4, 770, 0]]})
    recording = read_recording(tmp_path / "a.mat")
    assert (recording.sfreq, recording.ch_names, recording.events) == (125, NAMES, [Event(125, "right")])


def test_the_usual_npz_of_set_2a(tmp_path):
    table = {"etyp": [[768], [769], [768], [772]], "epos": [[1], [501], [2001], [2501]], "edur": [[1875], [313]] * 2}
    np.savez(tmp_path / "A01T.npz", s=noise(4000, 25), artifacts=[[0], [1]], **table)
    recording = read_recording(tmp_path / "A01T.npz")
    assert (recording.sfreq, len(recording.ch_names), recording.ch_names[7]) == (250, 22, "C3")
    trials = [(trial.label, trial.start, trial.stop, trial.rejected) for trial in recording.trials(4)]
    assert trials == [("left", 500, 1500, False), ("tongue", 2500, 3500, True)]


@pytest.mark.parametrize(("n_channels", "delay"), [(15, 1536), (13, 0), (20, None)])
def test_a_bnci_cue_follows_its_trials_start_or_the_user_is_asked(tmp_path, caplog, n_channels, delay):
    run = {"X": noise(4000, n_channels), "trial": [101], "y": [2], "fs": 512, "classes": cell("right hand", "feet")}
    savemat(tmp_path / "a.mat", {"data": cell(run, run)})
    assert cues(read_recording(tmp_path / "a.mat"))[0] == (100 + (delay or 0), "feet")
    assert ("--cue-time" in caplog.text) == (delay is None)


def test_pickled_objects_are_named_and_never_loaded(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", data=TRIALS[0], ch_names=cell(*NAMES), fs=100)
    assert read_recording(tmp_path / "a.npz").n_samples == 250 and "ch_names is left out" in caplog.text
    np.save(tmp_path / "a.npy", {"data": 1})
    with pytest.raises(BciStreamError, match=r"a.npy: It holds Python objects"):
        read_recording(tmp_path / "a.npy")
