"""The decoder's parts together: what is chosen, learned or plugged in decides both what is shown and what is sent."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from bci_stream import BciStreamError, Decoder, Event, load_config, read_recording, simulate, train
from bci_stream.decoding.bank.estimators import new_estimator
from bci_stream.signals.events import Loss
from bci_stream.signals.trials import Trial, TrialTracker
from bci_stream.training.subject_data import SubjectData
from tests.decoding.test_commands import LATER, counted, onsets, resting
from tests.decoding.test_learning import RUN, mirrored
from tests.live.scripted import START, Script

OWN, MEMBER = "tests.decoding.own_parts", "examples.own_member.NearestCentroid"


@pytest.mark.slow
def test_a_member_and_a_rule_from_outside_are_trained_stored_benchmarked_and_run_live(cli, save, tmp_path):
    settings = f'base = "default"\nmembers = ["{MEMBER}"]\n[evidence]\nrule = "{OWN}.Margin"\n'
    (tmp_path / "own.toml").write_text(settings)
    options = save(simulate(16)), "--config", tmp_path / "own.toml"
    assert "centroid" in cli("train", *options, "-o", tmp_path / "own.bci").out
    with pytest.raises(BciStreamError, match=r"NearestCentroid.*Margin.*--trust"):
        Decoder.load(tmp_path / "own.bci")
    decoder = Decoder.load(tmp_path / "own.bci", trust=True)
    assert decoder.member_names[-1] == "centroid"
    decoder.set_fusion("sum", ["centroid"])
    live = Script(LATER.ch_names).send(LATER.data).play(decoder, tmp_path / "run.xdf").decisions
    np.testing.assert_allclose(live.probabilities, live.member_probabilities[:, -1])
    leads = np.abs(live.probabilities[:, 0] - live.probabilities[:, 1]) > 0.5 + 4 / 16
    assert live.commands == [label if lead else None for label, lead in zip(live.labels, leads, strict=True)]
    assert 0 < leads.mean() < 1
    assert list(decoder.predict(LATER).by_trial().values()) == [cue.label for cue in LATER.cues]

    cli("bench", *options, "-o", tmp_path, "--classifiers", "slda", "--fusion", "sum", "--jobs", 1, "--no-curve")
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [float(row["accuracy"]) > 0.8 for row in rows if row["configured"] == "1"] == [True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"members": ["nowhere.Kind"]}, "Member nowhere.Kind cannot be imported"),
        ({"members": [f"{OWN}.Margin"]}, "derives from .*Member"),
        ({"evidence": {"rule": "os.getcwd"}}, "derives from .*CommandRule"),
        ({"parameters": {"generic": {"band_weights": [1, 2]}}}, "band_weights.*at least 6"),
        ({"parameters": {"generic": {"fading": "soon"}}}, "parameters.generic.fading"),
    ],
)
def test_a_part_that_cannot_serve_is_named(settings, message):
    with pytest.raises(BciStreamError, match=message):
        train(simulate(8), load_config(**settings), n_jobs=1)


@pytest.mark.parametrize(
    ("rule", "members"), [("majority", None), ("product", ["cumulants/slda"]), ("sum", ["adaptive"])]
)
@pytest.mark.slow
def test_the_choice_of_members_and_rule_changes_the_commands_and_keeps_to_the_budget(decoder, rule, members):
    chosen, rest = decoder.for_input(256, LATER.ch_names), resting(10)
    chosen.set_fusion(rule, members)
    assert len(onsets(chosen.predict(rest))) <= 12
    assert chosen.predict(rest).commands != decoder.predict(rest).commands
    assert counted(chosen, LATER)[0] >= 9


def test_settings_hold_in_predict_and_in_every_fresh_decoder(decoder):
    chosen = decoder.for_input(256, LATER.ch_names)
    chosen.set_budget(20)
    chosen.set_fusion("product", ["cumulants/slda", "bandpower/slda"])
    run = replace(LATER, events=[])
    others = [
        chosen.predict(run),
        chosen.learned_from(run).predict(run),
        chosen.for_input(256, run.ch_names).push(run.data),
    ]
    pushed = chosen.push(run.data)
    assert pushed.commands != decoder.predict(run).commands
    for decisions in others:
        assert (decisions.commands, decisions.probabilities.tobytes()) == (
            pushed.commands,
            pushed.probabilities.tobytes(),
        )


@pytest.fixture(scope="module")
def recovered(decoder):
    return decoder.learned_from(mirrored(RUN))


@pytest.mark.parametrize("names_all", [False, True])
def test_a_rule_does_not_bring_back_members_that_were_found_out_of_date(recovered, names_all):
    later, chosen = mirrored(LATER), recovered.for_input(256, LATER.ch_names)
    chosen.set_fusion("median", chosen.member_names if names_all else None)
    np.testing.assert_array_equal(chosen.predict(later).probabilities, recovered.predict(later).probabilities)
    chosen.set_fusion("sum", ["bandpower/slda"])
    decisions = chosen.predict(later)
    np.testing.assert_allclose(decisions.probabilities, decisions.member_probabilities[:, 0])


@pytest.mark.slow
def test_a_model_that_has_set_members_aside_keeps_its_budget(recovered):
    assert len(onsets(recovered.predict(resting(10)))) <= 12
    n_hits, n_wrong, *_ = counted(recovered, mirrored(simulate(24, seed=8)))
    assert n_hits >= 12 > 2 >= n_wrong
    lenient = recovered.for_input(256, LATER.ch_names)
    lenient.set_budget(8)
    assert len(onsets(lenient.predict(resting(4)))) > 8


@pytest.mark.slow
def test_learning_in_use_improves_a_short_calibrations_commands():
    """Of the tongue, the generic decoder knows nothing in particular."""
    first, lesson, later = (simulate(n, classes=["feet", "tongue"], seed=s) for n, s in ((6, 2), (40, 4), (40, 6)))
    short = train(first)
    assert counted(short.learned_from(lesson), later)[0] >= max(counted(short, later)[0] + 4, 15)


@pytest.mark.slow
def test_a_short_calibration_of_the_hands_answers_most_attempts_once_it_has_learned():
    first, lesson, later = (simulate(n_trials, seed=seed) for n_trials, seed in ((6, 2), (40, 4), (40, 6)))
    assert counted(train(first).learned_from(lesson), later)[0] >= 34


def test_of_two_losses_that_become_known_together_training_sees_both(decoder):
    run = replace(LATER, losses=[Loss(1000, 200, 10), Loss(1005, 3, 5)])
    table = SubjectData([run], load_config()).table(np.arange(12))
    live = decoder.predict(run).samples
    assert len(live) < len(decoder.predict(LATER)) - 10
    np.testing.assert_array_equal(table.frames.samples, live)


def test_the_tracker_says_how_each_trial_ended():
    tracker = TrialTracker(10, 5.0)
    tracker.open(Event(0, "left"), 0)
    tracker.lose(Loss(20, 5))
    tracker.reject(90)
    tracker.open(Event(100, "right", 2.0), 1)
    tracker.open(Event(110, "left"), 2)
    tracker.open(Event(105, "right"), 3)
    tracker.abort(120, 125)
    tracker.open(Event(200, "left"), 4)
    tracker.cut(210)
    assert tracker.trials == [
        Trial(0, "left", 0, 45, False),
        Trial(1, "right", 100, 110, True),
        Trial(2, "left", 110, 125, True),
        Trial(4, "left", 200, 210, False),
    ]


@pytest.mark.slow
def test_learning_and_a_change_of_members_are_repeated_from_the_recording(decoder, tmp_path):
    def operate(script):
        if len(script.pieces) == 900:
            script.loop.change(fusion="median", members=["cumulants/slda"])

    script = Script(LATER.ch_names).send(LATER.data)
    for cue in LATER.cues:
        script.mark([cue.label], START + cue.sample / 256)
    live = script.play(decoder, tmp_path / "run.xdf", operate, learns=True).decisions
    again = decoder.predict(read_recording(tmp_path / "run.xdf"), learn=True)
    assert again.commands == live.commands != decoder.predict(LATER).commands


def test_two_class_filters_are_pyriemanns():
    from pyriemann.spatialfilters import CSP

    from bci_stream.decoding.bank.projection import common_spatial_patterns

    trials, labels = np.random.default_rng(0).normal(size=(20, 6, 50)), np.arange(20) % 2
    covariances = trials @ trials.swapaxes(1, 2)
    scaled = (covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None] + 0.02 / 6 * np.eye(6)) / 1.02
    expected = CSP(4, metric="euclid").fit(scaled, labels).filters_
    np.testing.assert_allclose(np.abs(common_spatial_patterns(covariances, labels, 4)), np.abs(expected), atol=1e-9)


def test_a_classifiers_parameters_may_be_written_as_text():
    config = load_config(parameters={"mlp": {"standardise": "false", "n_steps": "60", "sizes": ["5"]}})
    estimator = new_estimator("mlp", config)
    assert (estimator.standardise, estimator.n_steps, estimator.sizes) == (False, 60, [5])
    with pytest.raises(BciStreamError, match=r"parameters\.svm\.C is 'ten'.*valid number"):
        new_estimator("svm", load_config(parameters={"svm": {"C": "ten"}}))
