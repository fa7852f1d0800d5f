"""The preset `states`, on made-up signals whose states are known."""

import logging
from dataclasses import replace
from datetime import time

import edfio
import numpy as np
import pytest

from bci_stream import BciStreamError, Decoder, Event, Recording, load_config, read_recording, train
from bci_stream.evaluation.splits import make_splits, stretches
from bci_stream.evaluation.validation import FUSED, cross_validate
from bci_stream.recordings.formats.labels import with_true_labels
from bci_stream.recordings.options import ReadOptions
from bci_stream.training.states import with_state_cues
from bci_stream.training.subject_data import SubjectData
from tests.states import SFREQ, STATES, night


@pytest.fixture(scope="module")
def decoder():
    return train(night(), "states")


def test_long_annotations_teach_states_that_are_then_told_without_cues(decoder):
    assert decoder.classes == sorted(STATES)
    assert decoder.member_names[-1] == "joint/svm"
    later = night(seed=1)
    decisions, marked = decoder.predict(replace(later, events=[])), decoder.predict(later)
    np.testing.assert_array_equal(decisions.probabilities, marked.probabilities)
    settled = marked.trial_times > 20
    assert np.mean(np.array(marked.labels)[settled] == [later.events[k].label for k in marked.trials[settled]]) > 0.95


def test_a_strong_state_is_no_fault_but_a_dead_channel_is(decoder):
    later = night(seed=2)
    assert not any(decoder.predict(later).gate)
    samples = later.data.copy()
    samples[5000:, 1] = 0
    assert decoder.predict(replace(later, samples=samples)).gate[-1] == "O1: flat"


@pytest.mark.parametrize("training", [{}, {"spatial_filters": 2}], ids=["channels", "spatial filters"])
@pytest.mark.slow
def test_the_joint_member_sees_every_set_and_is_stored(training, tmp_path):
    decoder, later = train(night(3), load_config("states", training=training)), night(1, seed=1)
    *single, joint = (member.examples.features for member in decoder.model.members if member.name.endswith("svm"))
    np.testing.assert_array_equal(np.sort(joint, axis=1), np.sort(np.hstack(single), axis=1))
    decoder.save(tmp_path / "states.bci")
    again = Decoder.load(tmp_path / "states.bci")
    np.testing.assert_array_equal(again.predict(later).probabilities, decoder.predict(later).probabilities)


def test_no_window_of_a_test_annotation_is_trained_on():
    study = SubjectData([night(5)], load_config("states"))
    for split in make_splits(study, "folds")[1]:
        table, is_tested = study.table(split.train), np.zeros(study.runs[0].recording.n_samples, bool)
        for trial in split.test:
            is_tested[slice(*study.trials[trial].span)] = True
        ends = table.frames.samples[table.rows(split.train)]
        assert not is_tested[ends].any()
        assert not is_tested[ends - 6 * SFREQ + 1].any()
        decoded = np.concatenate([table.trial[rows] for rows in stretches(table, split)])
        assert set(decoded) - {-1} == set(split.test)


@pytest.mark.slow
def test_annotations_that_only_differ_from_each_other_score_no_better_than_luck():
    """Each has a mark of its own, by which its windows would be recognised across a split."""
    random, size = np.random.default_rng(0), 20 * SFREQ
    parts = [random.normal(size=(size, 4)) * np.exp(random.normal(2.5, 0.4, 4)) for _ in range(60)]
    events = [Event(k * size, label, 20.0) for k, label in enumerate(random.permutation(["a", "b"] * 30))]
    study = SubjectData([Recording(np.concatenate(parts), SFREQ, list("wxyz"), events)], load_config("states"))
    assert cross_validate(study, make_splits(study, "folds")[1])[FUSED].correct.mean() < 0.65


def test_rare_brief_and_bad_annotations_are_no_states(caplog):
    recording = night(3)
    others = [
        Event(10, "moved", 30.0),
        *(Event(k, label, d) for k in (1, 2, 3) for label, d in (("beep", 1), ("BAD_x", 7))),
    ]
    with caplog.at_level(logging.WARNING):
        study = SubjectData([replace(recording, events=[*recording.events, *others])], load_config("states"))
    assert list(study.classes) == sorted(STATES)
    assert "moved: fewer than 3 annotations" in caplog.text


def test_one_long_stretch_of_each_state_is_too_little():
    with pytest.raises(BciStreamError, match="one annotation or file, however long"):
        train(night(1), "states")


@pytest.mark.slow
def test_the_commands_train_from_a_file_of_annotations(cli, save, tmp_path):
    shown = cli("train", save(night(4)), "--config", "states", "-o", tmp_path / "states.bci")
    assert "the states are awake, deep sleep, seizure" in shown.err
    assert "Above chance: 12 of 12" in shown.out
    assert "the state was right" in shown.out


@pytest.mark.slow
def test_on_bonn_the_multifractal_features_beat_band_power(cli, data, tmp_path):
    reading = "--sfreq", 173.61, "--label-from", "folder"
    cli("bench", data / "bonn", *reading, "--config", "states", "--no-curve", "-o", tmp_path)
    rows = np.genfromtxt(tmp_path / "results.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    (own,), alone = rows["accuracy"][rows["configured"] == 1], rows["accuracy"][rows["features"] == "bandpower"]
    assert own >= max(0.85, alone.max() + 0.03)


def test_what_would_take_a_lasting_state_for_drift_is_refused(decoder):
    with pytest.raises(BciStreamError, match="cannot learn in use"):
        decoder.predict(night(1), learn=True)
    with pytest.raises(BciStreamError, match="cannot start from another model"):
        train(night(3), "states", start=decoder)


@pytest.mark.parametrize("words", [("start", "subjects"), ("calibrate", "--simulated", "-o", "me.bci")])
def test_the_cued_experiments_point_to_train(cli, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "`train`" in cli(*words, "--config", "states", status=2).err


def test_a_hypnogram_may_come_in_a_file_of_its_own(save, tmp_path, caplog):
    recording, path = night(2), tmp_path / "hypnogram.edf"
    notes = [edfio.EdfAnnotation(event.sample / SFREQ, event.duration, event.label) for event in recording.events]
    edfio.Edf([], annotations=[*notes, edfio.EdfAnnotation(9000, 30, "awake")]).write(path)
    signal = save(replace(recording, events=[]))
    assert read_recording(signal, labels=path).events == recording.events
    assert "1 of the 7 annotations" in caplog.text
    assert [cue.label for cue in read_recording(signal, labels=path, events={"seizure": "fit"}).cues] == ["fit"] * 2


def test_a_hypnogram_that_may_not_fit_the_signal_is_pointed_out(tmp_path, caplog):
    recording, signal, path = night(2), tmp_path / "signal.edf", tmp_path / "hypnogram.edf"
    channels = [edfio.EdfSignal(one, SFREQ, physical_dimension="uV") for one in recording.data[: 60 * SFREQ].T]
    edfio.Edf(channels, starttime=time(22, 30)).write(signal)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "awake")], starttime=time(22, 30)).write(path)
    assert read_recording(signal, labels=path).events == [Event(0, "awake", 30)]
    assert "starts" not in caplog.text
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "awake")], starttime=time(22, 31)).write(path)
    with pytest.raises(BciStreamError, match=r"starts at .* 22:30:00, and .* 22:31:00"):
        read_recording(signal, labels=path)
    with pytest.raises(BciStreamError, match="pauses of unknown length"):
        with_true_labels(replace(recording, breaks=[500]), ReadOptions(labels=path))


def test_a_state_goes_on_after_an_annotation_within_it_and_after_a_break():
    events = [Event(120 * SFREQ * at, ("wake", "Sleep", "wake", "sleep")[at % 4], 120.0) for at in range(8)]
    arousals = [Event((120 * at + 4) * SFREQ, "arousal", 8.0) for at in (1, 3, 5)]
    recording = Recording(np.zeros((960 * SFREQ, 1)), SFREQ, ["Fz"], [*events, *arousals], [50 * SFREQ])
    (cued,) = with_state_cues([recording], load_config("states"))
    spans = [(trial.label.lower(), trial.start / SFREQ, trial.stop / SFREQ) for trial in cued.trials(4)]
    assert spans[:4] == [("wake", 0, 50), ("wake", 50, 120), ("arousal", 124, 132), ("sleep", 132, 240)]
    assert len({cue.label for cue in cued.cues}) == 3


@pytest.mark.parametrize("names", [("T1", "T2", "T3", "T4"), ("T1", "T2"), ("left", "music", "rest")])
def test_a_state_that_is_named_like_a_cue_does_not_push_out_the_others(save, names):
    events = [Event(30 * SFREQ * at, names[at % len(names)], 30.0) for at in range(12)]
    path = save(Recording(np.random.default_rng(0).normal(0, 9, (360 * SFREQ, 1)), SFREQ, ["Fz"], events))
    (cued,) = with_state_cues([read_recording(path)], load_config("states"))
    assert cued.cues == events
    (chosen,) = with_state_cues([read_recording(path, events={names[0]: "right"})], load_config("states"))
    assert {cue.label for cue in chosen.cues} == {"right"}


@pytest.mark.slow
def test_a_state_that_lasts_for_long_is_judged_at_its_end():
    recording, n_more = night(4), 700 * SFREQ
    last = replace(recording.events[-1], duration=recording.events[-1].duration + 700)
    other = next(event for event in recording.events if event.label != last.label)
    rhythm, size = STATES[other.label]
    ending = size * np.sin(2 * np.pi * rhythm * np.arange(n_more) / SFREQ)[:, None]
    ending = ending + np.random.default_rng(1).normal(0, 8, (n_more, 2))
    longer = replace(recording, samples=np.vstack([recording.data, ending]), events=[*recording.events[:-1], last])
    study = SubjectData([longer], load_config("states"))
    split = make_splits(study, "folds")[1][-1]
    outcome = cross_validate(study, [split])[FUSED]
    assert outcome.courses.shape[1] == 1025
    assert outcome.judged_at[-1] == pytest.approx(740, abs=0.5)
    assert study.classes[outcome.judged[-1].argmax()] == other.label
