from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from bci_stream import BciStreamError, Event, Recording, load_config, read_recording, simulate, train
from bci_stream.decoding.commands.tally import EventCounts
from bci_stream.evaluation import outcomes as metrics
from bci_stream.evaluation.outcomes import Outcome
from bci_stream.evaluation.splits import make_splits, own_splits
from bci_stream.evaluation.validation import FUSED, cross_validate
from bci_stream.recordings.joining import concatenated
from bci_stream.training.subject_data import SubjectData
from classifiers import FUSION_RULES


def accuracy(decoder, recording):
    return np.mean(np.array(list(decoder.predict(recording).by_trial().values())) == [c.label for c in recording.cues])


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"training": {"spatial_filters": 4}},
        {"features": ["HM", "bandpower"], "window": 2.0, "evidence": {"accumulate": False}},
    ],
    ids=str,
)
@pytest.mark.slow
def test_held_out_figures_are_those_of_the_live_decoder(overrides):
    config, first, second = load_config(**overrides), simulate(12), simulate(8, seed=1)
    study = SubjectData([first], config, [second])
    outcome = cross_validate(study, make_splits(study, "test")[1])[FUSED]
    decisions = train(first, config).predict(second)
    for number, course in enumerate(outcome.courses):
        np.testing.assert_allclose(course, decisions.probabilities[decisions.trials == number], atol=1e-9)


@pytest.mark.slow
def test_the_bank_has_twenty_members_and_is_the_same_on_any_number_of_cores():
    first, later = simulate(24), simulate(12, seed=1)
    one, three = (train(first, "bank", n_jobs=n_jobs) for n_jobs in (1, 3))
    assert one.member_names == [
        f"{features}/{name}"
        for features in ("HM", "LM", "bandpower", "covariance")
        for name in ("lda", "mlp", "svm", "gmm", "knn")
    ]
    assert one.predict(later).member_probabilities.tobytes() == three.predict(later).member_probabilities.tobytes()
    assert accuracy(one, later) > 0.9
    study = SubjectData([first], load_config("bank", training={"folds": 2}))
    one, three = (cross_validate(study, own_splits(study)[1], n_jobs=n_jobs) for n_jobs in (1, 3))
    assert [one[name].courses.tobytes() for name in one] == [three[name].courses.tobytes() for name in one]


@pytest.mark.slow
def test_four_classes_are_decoded():
    classes = ("left", "right", "feet", "tongue")
    decoder = train(simulate(48, classes=classes))
    assert decoder.classes == list(classes)
    assert accuracy(decoder, simulate(24, classes=classes, seed=1)) > 0.8


def test_spatial_filters_come_ahead_of_the_multifractal_features():
    decoder = train(simulate(24), load_config(features=["cumulants"], training={"spatial_filters": 2}))
    assert decoder.extractor.feature_names[0].startswith("cumulants/CSP1/")
    assert accuracy(decoder, simulate(20, seed=1)) >= 0.9


@pytest.mark.slow
def test_test_labels_cannot_reach_the_decisions():
    first, second = simulate(12), simulate(8, seed=1)
    swapped = replace(
        second, events=[replace(e, label="left" if e.label == "right" else "right") for e in second.events]
    )
    studies = [SubjectData([first], load_config(training={"spatial_filters": 4}), [test]) for test in (second, swapped)]
    honest, other = (cross_validate(study, make_splits(study, "test")[1])[FUSED] for study in studies)
    np.testing.assert_array_equal(honest.courses, other.courses)


@pytest.mark.parametrize("rule", FUSION_RULES)
@pytest.mark.slow
def test_a_family_that_knows_nothing_cannot_drag_down_one_that_does(rule):
    # Nothing that the subject does shows above 70 Hz, so these covariances are noise, and nne overfits them.
    config = load_config(
        features=["bandpower", "covariance"], classifiers=["nne", "ml"], fusion=rule, covariance={"bands": [[90, 120]]}
    )
    decoder = train(simulate(24), config)
    weights = decoder.ensemble.confidences
    assert weights[:2].max() > 0.8
    assert not weights[2:].any()
    assert accuracy(decoder, simulate(12, seed=1)) > 0.9


def test_repeated_trials_are_noticed_and_kept_out_of_training(caplog):
    run = simulate(12)
    assert len(SubjectData([concatenated([run, run])], load_config()).trials) == 12
    assert "12 trials repeat others" in caplog.text
    study = SubjectData([concatenated([simulate(8, seed=1), run])], load_config(), [run])
    assert (len(study.trials), study.held_out.sum()) == (20, 12)


@pytest.mark.parametrize("value", [0.0, 1234.5, np.nan])
def test_a_dead_channel_is_left_out(value, caplog):
    first, second = simulate(16), simulate(8, seed=1)
    first.samples[:, 4] = second.samples[:, 4] = value
    assert accuracy(train(first), second) >= 0.85
    assert "Channel Cz is flat or missing" in caplog.text
    with pytest.raises(BciStreamError, match="Take it out of the config"):
        train(first, load_config(conditioning={"channels": ["Cz", "C3"]}))


@pytest.mark.slow
def test_bridged_channels_and_a_single_channel_still_train():
    run = simulate(16)
    run.samples[:, 1] = run.samples[:, 3]
    assert accuracy(train(run), run) > 0.9
    assert np.isfinite(train(run.picked([3])).predict(run).probabilities).all()


def test_cues_of_a_blink_of_an_eye_are_pointed_out(caplog):
    run = simulate(10)
    SubjectData([replace(run, events=[replace(event, duration=0.1) for event in run.events])], load_config())
    assert "Trials last only 0.1 s" in caplog.text


def test_rejected_trials_are_left_out():
    run = simulate(10)
    marked = replace(run, events=[*run.events, Event(run.cues[2].sample - 100, "rejected")])
    assert [entry.trial.number for entry in SubjectData([marked], load_config()).trials] == [0, 1, 3, 4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        (lambda: [simulate(8, classes=["left"])], "Every trial is of the class left"),
        (lambda: [simulate(4)], "Too few trials to train on: 2 left, 2 right"),
        (lambda: [replace(simulate(4), events=[Event(9, "S 1")])], r"no labelled cue.*'S 1' \(1\).*--events"),
        (lambda: [simulate(8).scaled(0)], "Every channel .* is flat"),
        (lambda: [simulate(8), replace(simulate(8), sfreq=50)], "50 Hz"),
        (lambda: [replace(simulate(8), breaks=range(0, 20000, 100))], "Shorten the window"),
        (lambda: ["run.edf"], "A Recording is needed, not a str"),
        (list, "at least one recording"),
    ],
)
def test_what_cannot_be_trained_on_is_explained(recordings, message):
    with pytest.raises(BciStreamError, match=message):
        train(recordings())


@pytest.mark.parametrize("n_trials", [8, 9, 10, 40])
def test_folds_are_in_time_order_and_cover_each_trial_once(n_trials):
    study = SubjectData([simulate(n_trials)], load_config(features=["bandpower"]))
    splits = own_splits(study)[1]
    for label in (0, 1):
        in_order = np.concatenate([split.test[study.labels[split.test] == label] for split in splits])
        np.testing.assert_array_equal(in_order, np.flatnonzero(study.labels == label))


def test_the_metrics_match_their_definitions():
    random = np.random.default_rng(0)
    labels = np.arange(4000) % 2
    output = 0.5 + 0.05 * (2 * labels - 1 + random.normal(size=4000))
    judged = np.c_[1 - output, output]
    outcome = Outcome(
        labels,
        np.stack([judged * 0 + 0.5, judged], 1),
        judged,
        np.full(4000, 2.0),
        1.0,
        EventCounts(4000, 1000, n_false=3, rest_seconds=90),
    )
    figures = metrics.summary(outcome)
    share = np.mean((output > 0.5) == labels)
    assert figures["accuracy"] == figures["peak_accuracy"] == share
    assert figures["kappa"] == pytest.approx(cohen_kappa_score(labels, output > 0.5))
    assert figures["mutual_information"] == pytest.approx(0.5, abs=0.02)  # A signal-to-noise ratio of 1.
    assert figures["peak_steepness"] == pytest.approx(figures["mutual_information"] / 2)
    assert figures["itr"] == pytest.approx(30 * (1 + share * np.log2(share) + (1 - share) * np.log2(1 - share)))
    assert figures["accuracy_high"] - figures["accuracy_low"] == pytest.approx(
        3.92 * (share * (1 - share) / 4000) ** 0.5, 0.01
    )
    assert figures["chance_limit"] == pytest.approx(0.5 + 1.645 * (0.25 / 4000) ** 0.5, abs=5e-4)
    assert (figures["command_accuracy"], figures["false_commands_per_minute"]) == (0.25, 2)


@pytest.mark.slow
def test_noise_is_reported_as_not_above_chance():
    run = simulate(30)
    noise = Recording(np.random.default_rng(0).normal(size=run.samples.shape), 256, run.ch_names, run.events)
    study = SubjectData([noise], load_config())
    assert metrics.in_plain_words(cross_validate(study, own_splits(study)[1])[FUSED]).startswith("Not above chance")


@pytest.mark.slow
def test_real_subjects_are_decoded_well_above_chance(data):
    graz = read_recording(data / "bci2-iii/BCIcomp2dataset3.mat")
    assert accuracy(train(graz.only_trials(0, 140)), graz.only_trials(140, None)) >= 0.85
    runs = [read_recording(data / f"physionet-mi/S007R{run:02}.edf") for run in (4, 8, 12)]
    assert accuracy(train(runs[:2]), runs[2]) >= 0.8
