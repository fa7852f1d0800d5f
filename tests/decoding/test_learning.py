"""The generic decoder, its use as a prior, and learning in use."""

import json
import threading
from concurrent.futures import wait
from dataclasses import replace

import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from bci_stream import BciStreamError, Decoder, Event, load_config, read_recording, simulate, train
from bci_stream.decoding.adaptive import member, posterior
from bci_stream.decoding.adaptive.trials import BIN_TIMES, N_BINS, BinnedTrials
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.model import untrained_model
from bci_stream.recordings.simulator import SimulatedSubject
from bci_stream.signals.markers import SETTING
from tests.decoding.test_commands import counted
from tests.live.scripted import START, Script

RUN = simulate(40, sfreq=128, seed=3)
SHORT = RUN.only_trials(0, 8)


def generic(run=RUN):
    return Decoder.generic(run.sfreq, run.ch_names)


def correct(decisions, run):
    return np.array([label == run.cues[trial].label for trial, label in decisions.by_trial().items()])


def relabelled(run, labels):
    return replace(run, events=[replace(cue, label=str(to)) for cue, to in zip(run.cues, labels, strict=True)])


def mirrored(run):
    return replace(run, ch_names=[name.translate(str.maketrans("34", "43")) for name in run.ch_names])


@pytest.mark.parametrize(
    ("run", "least"),
    [
        (RUN, 0.9),
        (RUN.picked([3, 5]), 0.9),
        (simulate(20, sfreq=1000), 0.85),
        (RUN.scaled(np.array([1, 1, 1, 5, 1, 0.5, 1, 1])), 0.85),
        (replace(RUN.picked([3, 5]), ch_names=["FC3-CP3", "FC4-CP4"]), 0.9),
    ],
    ids=["eight channels", "two", "1 kHz", "unequal gains", "bipolar names"],
)
def test_generic_needs_no_calibration(run, least):
    assert correct(generic(run).predict(run), run).mean() >= least


@pytest.mark.parametrize(
    ("names", "sfreq", "words"),
    [
        (["C3", "Cz"], 256, "needs C4.*over the right motor area"),
        (["ch1", "ch2"], 256, "--channels"),
        (["C3", "C4"], 20, "mu rhythm"),
    ],
)
def test_generic_says_why_it_cannot_serve(names, sfreq, words):
    with pytest.raises(BciStreamError, match=words):
        Decoder.generic(sfreq, names)


@pytest.mark.parametrize("classes", [["fists", "feet"], ["right", "rest"], ["feet", "rest"], ["left", "right", "feet"]])
def test_generic_knows_other_imagery_too(classes):
    run = simulate(60, classes=classes, seed=3)
    decoder = Decoder.generic(run.sfreq, run.ch_names, classes)
    assert decoder.classes == classes
    assert correct(decoder.predict(run), run).mean() > 1 / len(classes) + 0.2
    assert "rest" not in decoder.predict(run).commands


def test_generic_with_classes_is_a_models_name_and_learns(cli, save, tmp_path):
    file, output = save(simulate(20, classes=["fists", "feet"])), tmp_path / "a.csv"
    cli("predict", "generic:fists,feet", file, "-o", output, "--learn", "--save", tmp_path / "new.bci")
    assert output.read_text().splitlines()[0].endswith("p_fists,p_feet")
    assert Decoder.load(tmp_path / "new.bci").model.members[0].n_trials == 20
    assert "left, right, fists, feet, rest" in cli("predict", "generic:toes,feet", file, "-o", output, status=2).err


@pytest.mark.parametrize(
    ("classes", "words"),
    [(["feet", "rest"], "needs Cz"), (["feet"], "two or more"), (["left", "left"], "different"), ("feet", "two or")],
)
def test_generic_refuses_a_task_that_it_cannot_serve(classes, words):
    with pytest.raises(BciStreamError, match=words):
        Decoder.generic(256, ["C3", "C4"], classes)


def test_generic_decodes_real_people_that_it_was_not_fitted_to(data):
    run = read_recording(data / "bci2-iii/BCIcomp2dataset3.mat").only_trials(0, 140)
    assert correct(generic(run).predict(run), run).mean() > 0.82


@pytest.fixture(scope="module")
def before_and_after():
    taught = generic().learned_from(simulate(40, sfreq=128, seed=4))
    return [counted(decoder, RUN) for decoder in (generic(), taught)]


def test_generic_gives_commands_and_more_of_them_when_it_has_learned(before_and_after):
    before, after = before_and_after
    assert 0 < before[0] < 20 < after[0]


@pytest.mark.xfail(strict=True, reason="A budget that is spent in full begins a false command in one of the 40 trials.")
def test_generic_gives_no_wrong_command(before_and_after):
    before, after = before_and_after
    assert before[1] == after[1] == 0


def test_without_a_budget_the_threshold_rises_as_far_as_learning_scatters_its_probabilities_at_rest():
    rest = replace(RUN, samples=SimulatedSubject(RUN.sfreq, 5).next(15_000), events=[])
    config = load_config(evidence={"false_per_minute": None})
    fresh = Decoder(untrained_model(RUN.sfreq, RUN.ch_names, ["left", "right"], config))
    taught = fresh.learned_from(RUN)
    before, after = (decoder.predict(rest) for decoder in (fresh, taught))
    assert np.mean(after.probabilities.max(axis=1) > fresh.command_detector.threshold()) > 0.2
    for decisions in (before, after):
        assert np.mean([command is not None for command in decisions.commands]) < 0.03


@pytest.mark.parametrize("hand", ["left", "right"])
def test_a_generic_switch_answers_its_hand(hand):
    run = simulate(30, classes=[hand, "rest"], sfreq=128, seed=2)
    commands = Decoder.generic(run.sfreq, run.ch_names, [hand, "rest"]).predict(replace(run, events=[]))
    given = commands.samples[commands.command_indices >= 0]
    answered = np.array([np.any((given > cue.sample + 256) & (given < cue.sample + 512)) for cue in run.cues])
    imagining = np.array([cue.label == hand for cue in run.cues])
    assert answered[imagining].mean() > 0.6
    assert answered[~imagining].mean() < 0.15


def test_a_new_model_learns_from_todays_prior_however_its_members_are_weighed():
    run = simulate(8, sfreq=128)
    configs = (load_config(features=["bandpower"], evidence={"weighing": kind}) for kind in ("trials", "validation"))
    by_trials, by_validation = (train(run, config).learning().model.members[-1].prior.means for config in configs)
    assert by_trials.any()
    np.testing.assert_array_equal(by_trials, by_validation)


def test_the_generic_switch_of_the_left_hand_mirrors_that_of_the_right():
    run = replace(simulate(30, classes=["left", "rest"], sfreq=128, seed=2).picked([1, 2, 3, 4, 5, 6, 7]), events=[])
    left, right = (
        Decoder.generic(one.sfreq, one.ch_names, [hand, "rest"]).predict(one).command_indices
        for hand, one in (("left", run), ("right", mirrored(run)))
    )
    assert np.any(left >= 0)
    assert np.mean(left == right) > 0.995


@pytest.mark.slow
def test_a_generic_switch_does_not_take_alertness_for_imagery(data):
    """These runs begin with a relaxed baseline, against which all the time after it looks like imagery."""
    commanded = []
    for path in sorted(data.glob("peterson-mi/*_run1.edf")):
        run = read_recording(path)
        decisions = Decoder.generic(run.sfreq, run.ch_names, ["right", "rest"]).predict(replace(run, events=[]))
        cues = np.array([cue.sample for cue in run.cues if cue.label == "right"])
        since = (decisions.samples[:, None] - cues) / run.sfreq
        is_imagery, is_near = (np.any((since > first) & (since < end), axis=1) for first, end in ((2, 4), (0, 5.5)))
        commanded.append([np.mean(decisions.command_indices[rows] >= 0) for rows in (is_imagery, ~is_near)])
    imagery, rest = np.mean(commanded, axis=0)
    assert rest < 0.1
    assert imagery > 3 * rest


def test_generic_has_a_budget():
    rest, counts = replace(RUN, samples=SimulatedSubject(RUN.sfreq, 5).next(128 * 600), events=[]), []
    for budget in (1, 8):
        decoder = generic()
        decoder.set_budget(budget)
        given = decoder.predict(rest).command_indices
        counts.append(np.sum((given >= 0) & (np.diff(given, prepend=-1) != 0)))
    assert counts[0] <= 12 < counts[1] <= 96


def test_learning_does_not_depend_on_chunks():
    decoder, random = generic().learning(), np.random.default_rng(0)
    decoder.pipeline.events.add(SHORT.cues)
    parts = np.split(SHORT.data, np.sort(random.integers(0, SHORT.n_samples, 300)))
    ragged = Decisions.joined([decoder.push(part) for part in parts])
    np.testing.assert_array_equal(ragged.probabilities, generic().predict(SHORT, learn=True).probabilities)
    assert ragged.commands == generic().predict(SHORT, learn=True).commands


@pytest.mark.parametrize("start", ["generic", "trained"])
def test_a_trials_label_never_changes_its_own_decision(start, decoder):
    decoder, labels = generic() if start == "generic" else decoder, [cue.label for cue in SHORT.cues]
    before = decoder.predict(SHORT, learn=True)
    for trial in (0, 3, 6):
        other = [*labels[:trial], "left" if labels[trial] == "right" else "right", *labels[trial + 1 :]]
        after = decoder.predict(relabelled(SHORT, other), learn=True)
        end = np.flatnonzero(before.trials == trial)[-1] + 1
        np.testing.assert_array_equal(after.probabilities[:end], before.probabilities[:end])
        assert not np.allclose(after.probabilities[end:], before.probabilities[end:])


@pytest.mark.slow
def test_learning_stays_at_chance_on_shuffled_labels():
    run = simulate(200, sfreq=128).picked([3, 4, 5])
    run = relabelled(run, np.random.default_rng(0).permutation([cue.label for cue in run.cues]))
    assert abs(correct(generic(run).predict(run, learn=True), run).mean() - 0.5) < 3 * (0.25 / 200) ** 0.5


@pytest.mark.slow
def test_a_trained_model_recovers_from_a_mirrored_cap(decoder, caplog, tmp_path):
    run = mirrored(RUN)
    assert correct(decoder.predict(run), run).mean() < 0.2
    assert correct(decoder.predict(run, learn=True), run)[20:].mean() >= 0.9
    assert "wrong too often" in caplog.text
    decoder.learned_from(run).save(tmp_path / "new.bci")
    later = mirrored(simulate(12, seed=9))
    assert correct(Decoder.load(tmp_path / "new.bci").predict(later), later).mean() > 0.9


def test_rejected_and_unlabelled_trials_teach_nothing():
    labels = ["unknown", *(cue.label for cue in SHORT.cues[1:])]
    run = relabelled(SHORT, labels)
    run = replace(run, events=[*run.events, Event(run.cues[2].sample - 5, "rejected")])
    taught = generic().learned_from(run).model.members[-1].trials.labels
    assert taught.tolist() == [["left", "right"].index(label) for label in [labels[1], *labels[3:]]]


@pytest.mark.slow
def test_a_slow_update_delays_no_decision_and_the_recording_repeats_the_run(tmp_path, monkeypatch):
    released, taught = threading.Event(), member.AdaptiveMember.learned
    monkeypatch.setattr(member.AdaptiveMember, "learned", lambda *given: released.wait(60) and taught(*given))
    script = Script(SHORT.ch_names, SHORT.sfreq).send(SHORT.data)
    for cue in SHORT.cues:
        script.mark([cue.label], START + cue.sample / SHORT.sfreq)

    def release_after_the_third_cue(script):
        if len(script.loop.scoreboard.cues) == 3:
            released.set()
            wait(script.loop.decoder.learner._updates)

    live = script.play(generic(), tmp_path / "run.xdf", release_after_the_third_cue, learns=True).decisions
    recording = read_recording(tmp_path / "run.xdf")
    notes = [(e.sample, json.loads(e.label.removeprefix(SETTING))) for e in recording.events if SETTING in e.label]
    assert min(sample for sample, note in notes if note["learned"]) > SHORT.cues[1].sample > notes[0][0]
    np.testing.assert_array_equal(generic().predict(recording, learn=True).probabilities, live.probabilities)


def test_predict_learns_and_saves_but_never_over_its_start(cli, save, model, tmp_path):
    file, before = save(SHORT), model.read_bytes()
    err = cli("predict", "generic", file, "-o", tmp_path / "a.csv", "--learn", "--save", tmp_path / "new.bci").err
    assert "Learned from 8 trials" in err
    assert len(Decoder.load(tmp_path / "new.bci").model.members[-1].trials) == 8
    assert (
        "is an input" in cli("predict", model, file, "-o", tmp_path / "b.csv", "--learn", "--save", model, status=2).err
    )
    assert "--learn as well" in cli("predict", model, file, "-o", tmp_path / "b.csv", "--save", "x.bci", status=2).err
    assert model.read_bytes() == before


def test_six_trials_suffice_with_the_prior():
    assert correct(train(simulate(6, sfreq=128)).predict(RUN), RUN).mean() >= 0.9


@pytest.mark.parametrize("classes", [("feet", "tongue"), ("left", "right", "feet")])
@pytest.mark.slow
def test_the_prior_yields_to_other_classes(classes):
    later = simulate(24, classes=classes, sfreq=128, seed=1)
    assert correct(train(simulate(36, classes=classes, sfreq=128)).predict(later), later).mean() >= 0.8


def test_the_prior_yields_to_a_mirrored_cap_and_says_so(caplog):
    decoder = train(mirrored(simulate(16, sfreq=128)))
    assert "wrong way round" in caplog.text
    assert correct(decoder.predict(mirrored(RUN)), RUN).mean() >= 0.9


@pytest.mark.parametrize("adaptive", [True, False], ids=["with an adaptive member", "without"])
@pytest.mark.slow
def test_yesterdays_model_leads_while_trials_are_few(adaptive, cli, save, tmp_path):
    days = [simulate(size, classes=("feet", "tongue"), sfreq=128, seed=size) for size in (60, 6, 80)]
    train(days[0], load_config(training={"adaptive": adaptive})).save(tmp_path / "old.bci")
    cli("train", save(days[1]), "--from", tmp_path / "old.bci", "-o", tmp_path / "new.bci", "--jobs", 1)
    led, alone = (
        correct(one.predict(days[2]), days[2]).mean() for one in (Decoder.load(tmp_path / "new.bci"), train(days[1]))
    )
    assert led >= max(0.85, alone + 0.05)


def test_a_start_that_cannot_help_is_refused_as_is_one_that_knows_the_trials(decoder):
    with pytest.raises(BciStreamError, match="two classes in common"):
        train(simulate(8, classes=("feet", "tongue")), start=decoder)
    with pytest.raises(BciStreamError, match=r"already learned 24 of these trials.*--from"):
        train(simulate(24), start=decoder)


def random_trials(space, n_trials, weights, seed=0):
    random = np.random.default_rng(seed)
    labels = np.arange(n_trials) % 2
    means = random.normal(size=(n_trials, N_BINS, space.size)) + (1 - 2 * labels)[:, None, None] * weights
    return BinnedTrials(means.astype(np.float32), np.ones((n_trials, N_BINS), int), labels)


def test_the_regression_and_its_left_out_scores_are_those_of_a_gaussian_process(monkeypatch):
    monkeypatch.setattr(posterior, "_DEPARTURES", np.array([0.6]))
    monkeypatch.setattr(posterior, "_NOISES", np.array([0.5]))
    start = generic().model.members[-1]
    prior = replace(start.prior, means=0 * start.prior.means)
    trials, basis = random_trials(start.space, 14, 0.05), posterior.departure_basis(start.space)
    found = posterior._Regression(prior, trials, np.ones(len(BIN_TIMES)), basis)
    rows, wanted = trials.means.mean(axis=1) @ basis, 1.0 - 2 * trials.labels
    ridge = KernelRidge(0.5 / 0.6 * np.sum(rows**2) / len(rows))
    np.testing.assert_allclose(
        found.left_out[:, 0], cross_val_predict(ridge, rows, wanted, cv=LeaveOneOut()), atol=1e-5
    )
    np.testing.assert_allclose(
        trials.means.mean(axis=1) @ found.weights[:, 0], ridge.fit(rows, wanted).predict(rows), atol=1e-5
    )


def test_more_trials_stop_helping_only_when_they_do_and_their_number_stays_bounded():
    start = generic().model.members[-1]
    known = start.prior.means[0, :, 0] / np.linalg.norm(start.prior.means[0, :, 0])
    unknown = np.random.default_rng(1).normal(size=start.space.size) / np.sqrt(start.space.size)

    def fitted(n_trials, weights):
        return member.AdaptiveMember.fitted(
            start.space, start.hop_seconds, start.prior, random_trials(start.space, n_trials, weights)
        )

    assert fitted(60, 2 * known).has_levelled_off()
    assert not fitted(10, 2 * known).has_levelled_off()
    assert not fitted(60, 0.8 * unknown).has_levelled_off()
    many = fitted(member.MOST_KEPT + 1, unknown)
    assert (len(many.trials), many.calibration.n_trials) == (
        member.MOST_KEPT // 2,
        start.prior.n_trials + member.MOST_KEPT + 1,
    )
