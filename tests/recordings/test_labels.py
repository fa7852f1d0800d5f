"""Labels from another file, and what a file says about its own classes."""

from dataclasses import replace
from datetime import UTC, date, datetime, time

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from bci_stream import BciStreamError, Event, Recording, read_recording
from bci_stream.recordings.export import export_recording

NAMES = ["C3", "Cz", "C4"]
SIGNAL = np.random.default_rng(0).normal(0, 10, (30_000, 3))
NIGHT = Recording(SIGNAL, 100, NAMES, start=datetime(2026, 1, 5, 23, 59, tzinfo=UTC))
STAGES = ["W", "W", "N1", "N2", "N2", "N3", "N3", "N2", "R", "W"]


def cues(recording):
    return [(cue.sample, cue.label, cue.duration) for cue in recording.cues]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    export_recording(NIGHT, path := tmp_path_factory.mktemp("night") / "night.edf")
    return path


@pytest.fixture
def labelled(night, tmp_path):
    def read(text, signal=night, **options):
        (tmp_path / "labels.csv").write_text(text, "utf-8")
        return read_recording(signal, labels=tmp_path / "labels.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "duration"),
    [
        ("time,event\n5,left\n70.5,right", 0),
        ("Session 3\n\nMarker;Time (ms)\n770;70500\n769;5000", 0),
        ("onset\tduration\ttrial_type\n5\t3\tleft\n70,5\t3\tRight", 3),
        ("start,end,label\n5,8,1\n70.5,73.5,2", 3),
        ("time,event\n(ms),-\n5000,left\n70500,right", 0),
        ("sample,label\n500,left\n7050,right", 0),
        ("timestamp,event\n1767657545,left\n1767657610.5,right", 0),
        ("timestamp,duration,event\n1767657545000,3000,left\n1767657610500,3000,right", 3),
        ("time,event\n2026-01-05 23:59:05,left\n2026-01-06T00:00:10.5,right", 0),
        ("time,event\n23:59:05,left\n00:00:10.5,right", 0),
        ("time,event\n0:00:05,left\n0:01:10.5,right", 0),
    ],
)
def test_a_table_places_its_events_at_their_times(labelled, text, duration):
    assert cues(labelled(text)) == [(500, "left", duration), (7050, "right", duration)]


@pytest.mark.parametrize("ending", ["csv", "txt"])
def test_mnes_annotations_are_such_a_table(night, tmp_path, ending):
    mne.Annotations([5, 70.5], 3, ["left", "right"], NIGHT.start).save(path := tmp_path / f"a.{ending}")
    assert cues(read_recording(night, labels=path)) == [(500, "left", 3), (7050, "right", 3)]


@pytest.mark.parametrize(("first", "per_second"), [(1.7e9, 1), (1.7e12, 1000), (4000, 1), (90_000, 1000)])
def test_events_on_the_signals_own_clock_follow_it_across_a_gap(labelled, tmp_path, first, per_second):
    stamps = first + per_second * (np.arange(6000) / 100 + 20 * (np.arange(6000) >= 3000))
    np.savetxt(
        path := tmp_path / "eeg.csv", np.c_[stamps, SIGNAL[:6000]], "%.4f", ",", header="time,C3,Cz,C4", comments=""
    )
    rows = "".join(f"\n{first + per_second * at},{name}" for at, name in ((5, "sums"), (40, "song"), (60, "song")))
    assert cues(labelled("time,label" + rows, path, sfreq=100)) == [(500, "sums", 0), (4000, "song", 0)]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(STAGES),
        "Stage\n" + "\n".join(STAGES),
        "Epoch,label,Confidence\n" + "\n".join(f"{at},{stage},0.9" for at, stage in enumerate(STAGES)),
        "onset,stage\n" + "\n".join(f"{30 * at},{stage}" for at, stage in enumerate(STAGES)),
    ],
)
def test_a_table_may_give_a_stage_for_each_30_seconds(labelled, text):
    assert labelled(text).events == [Event(3000 * at, stage, 30) for at, stage in enumerate(STAGES)]


def test_numbered_stages_are_not_taken_for_hands_and_feet(labelled):
    assert [event.label for event in labelled("\n".join("1122334421")).events] == list("1122334421")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("left\nright\nleft", "fit neither its 30000 samples nor its 10 epochs of 30 s"),
        ("time,event\n5000,left\n70500,right", "None of the times"),
        ("time,event\n5,left\nsoon,right", "Line 3 holds 'soon' where a time belongs"),
        ("5,left\n70,right", "several columns"),
        ("label\n", "no label"),
        ("trial,label\n1,\n2,", "None of its columns holds labels"),
    ],
)
def test_labels_that_cannot_be_placed_are_refused(labelled, text, cause):
    with pytest.raises(BciStreamError, match=cause):
        labelled(text)


@pytest.mark.parametrize(
    ("day", "start", "first"),
    [
        (date(2026, 1, 6), time(0, 1), 120),
        (None, time(0, 1), 120),
        (None, time(), 0),
        (date(1999, 1, 1), time(23, 59), 0),
    ],
)
def test_a_hypnogram_is_placed_by_its_own_start(night, tmp_path, day, start, first):
    stages = [edfio.EdfAnnotation(0, 60, "W"), edfio.EdfAnnotation(60, 30, "N1")]
    edfio.Edf([], recording=edfio.Recording(startdate=day), starttime=start, annotations=stages).write(
        tmp_path / "h.edf"
    )
    found = read_recording(night, labels=tmp_path / "h.edf").events
    assert found == [Event(100 * first, "W", 60), Event(100 * (first + 60), "N1", 30)]


def test_a_hypnogram_that_starts_earlier_keeps_the_stage_that_reaches_in(night, tmp_path):
    day = edfio.Recording(startdate=date(2026, 1, 5))
    edfio.Edf([], recording=day, starttime=time(23, 58), annotations=[edfio.EdfAnnotation(0, 90, "W")]).write(
        tmp_path / "h.edf"
    )
    assert read_recording(night, labels=tmp_path / "h.edf").events == [Event(0, "W", 30)]


@pytest.mark.parametrize("n_per_sample", [1, 10])
def test_a_label_per_sample_gives_trials_by_the_files_own_classes(tmp_path, n_per_sample):
    truth = np.zeros(len(SIGNAL))
    truth[200:600], truth[1000:1300], truth[600:700] = -1, 1, np.nan
    info = {"fs": 100, "clab": np.array(NAMES, object), "classes": np.array(["left", "foot"], object)}
    savemat(tmp_path / "eval.mat", {"cnt": (10 * SIGNAL).astype("i2"), "nfo": info})
    savemat(tmp_path / "y.mat", {"true_y": np.repeat(truth, n_per_sample)})
    assert cues(read_recording(tmp_path / "eval.mat", labels=tmp_path / "y.mat")) == [
        (200, "left", 4),
        (1000, "feet", 3),
    ]


@pytest.mark.parametrize("heading", ["", "label\n", "What was imagined\n", "Study 4\nClass\n"])
def test_a_single_columns_heading_is_no_label(labelled, tmp_path, heading):
    np.savez(path := tmp_path / "a.npz", X=SIGNAL.reshape(6, -1, 3).swapaxes(1, 2), fs=250, ch_names=NAMES)
    assert [cue.label for cue in labelled(heading + "song\nsums\n" * 3, path).cues] == ["song", "sums"] * 3


@pytest.mark.parametrize(
    ("variables", "expected", "test_trials"),
    [
        ({"X_test": 0, "y_test": [1, 2, 2, 1]}, "left right right left", []),
        ({"test_data": 0, "test_labels": [1, 2, 2, 1]}, "left right right left", []),
        ({"Xtrain": 0, "ytrain": [1, 1, 2, 2], "Xtest": 0, "ytest": [2] * 4}, "left left" + " right" * 6, [4, 5, 6, 7]),
        ({"X": 0, "y": [1, 2, 2, 1], "class_names": ["right", "left"]}, "right left left right", []),
        ({"X": 0, "y": [0, 1, 1, 0], "classes": ["song", "sums"]}, "song sums sums song", []),
        ({"X": 0, "y": [-1, 1, 1, -1], "label_names": ["feet", "left"]}, "feet left left feet", []),
        ({"X": 0, "y": [7, 2, 2, 7], "event_id": {"left": 7, "tongue": 2}}, "left tongue tongue left", []),
    ],
)
def test_a_files_own_variables_give_its_classes(tmp_path, variables, expected, test_trials):
    trials = SIGNAL.reshape(4, -1, 3).swapaxes(1, 2)
    savemat(tmp_path / "a.mat", {name: value or trials for name, value in variables.items()} | {"fs": 250})
    recording = read_recording(tmp_path / "a.mat", channels=NAMES)
    assert [cue.label for cue in recording.cues] == expected.split()
    assert sorted(recording.test_trials) == test_trials


def test_a_test_set_of_another_shape_is_not_dropped_silently(tmp_path):
    trials = SIGNAL.reshape(4, -1, 3).swapaxes(1, 2)
    np.savez(tmp_path / "a.npz", X_train=trials, y_train=[1, 2, 1, 2], X_test=trials[:, :, :500], fs=250)
    with pytest.raises(BciStreamError, match=r"differ in their shapes: .* and \(4, 3, 500\) for test"):
        read_recording(tmp_path / "a.npz")


def test_an_openbmi_session_has_its_training_and_its_test_trials(tmp_path):
    pairs = np.array([["1", "right"], ["2", "left"]], object)
    phase = {
        "x": SIGNAL,
        "t": [101, 5001],
        "fs": 250.0,
        "y_dec": [1, 2],
        "class": pairs,
        "chan": np.array(NAMES, object),
    }
    savemat(tmp_path / "a.mat", {"EEG_MI_test": phase, "EEG_MI_train": phase | {"y_dec": [2, 1]}})
    recording = read_recording(tmp_path / "a.mat")
    assert [cue[:2] for cue in cues(recording)] == [(100, "left"), (5000, "right"), (30_100, "right"), (35_000, "left")]
    assert (recording.test_trials, recording.breaks) == ({2, 3}, [30_000])


def test_gtecs_rows_of_flags_name_the_classes_and_the_spoilt_trials(tmp_path):
    flags = [[0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]]
    names = np.array(["ARTIFACT", "REMOVE", "LEFT", "RIGHT"], object)
    struct = {"data": SIGNAL.reshape(4, -1, 3), "samplingfrequency": 250, "attribute": flags, "attributename": names}
    savemat(tmp_path / "a.mat", {"P_C_S": struct | {"pretrigger": 500}})
    trials = read_recording(tmp_path / "a.mat").trials(4)
    assert [(one.label, one.start % 7500, one.usable) for one in trials] == [
        ("left", 500, True), ("right", 500, True), ("left", 500, False), ("right", 500, True),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("name", "expected"), [("data_set_IVb_al_train", ["left", "feet", 3.5]), ("another", ["-1", "1", 4.0])]
)
def test_berlins_signed_labels_are_named_only_where_the_set_is_known(tmp_path, name, expected):
    info = {"name": name, "fs": 100, "clab": np.array(NAMES, object)}
    savemat(tmp_path / "a.mat", {"cnt": SIGNAL, "mrk": {"pos": [1, 901], "y": [-1, 1]}, "nfo": info})
    assert cues(read_recording(tmp_path / "a.mat")) == [(0, expected[0], expected[2]), (900, *expected[1:])]


def test_a_tables_cue_takes_the_place_of_the_recordings_own(labelled, save):
    path = save(replace(NIGHT, events=[Event(500, "783"), Event(2000, "783"), Event(9000, "783")]))
    assert [cue.label for cue in labelled("onset,label\n5,left\n90.1,right", path).cues] == ["left", "unknown", "right"]
