"""Ranking the tasks of a run with many classes."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream import BciStreamError, Config, load_config, simulate
from bci_stream.evaluation.screening import rank_tasks
from bci_stream.lab.plans import for_screening
from bci_stream.live.protocol import graz_phases
from bci_stream.training.subject_data import SubjectData

FIVE = ["left", "right", "fists", "feet", "rest"]


def ranked(seed, able, classes=FIVE, config="default"):
    return rank_tasks(
        SubjectData([simulate(9 * len(classes), classes=classes, seed=seed, able=able)], load_config(config))
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_subject_who_can_only_do_feet_is_offered_that_switch(seed):
    ranking = ranked(seed, ["feet"])
    assert len(ranking.tasks) == 10
    assert ranking.best.classes == ("feet", "rest")
    assert all("feet" in task.classes for task in ranking.tasks if ranking.is_above_chance(task))


def test_a_subject_who_can_do_both_hands_is_offered_the_pair():
    assert ranked(0, ["left", "right"]).best.classes == ("left", "right")


@pytest.mark.slow
def test_nothing_is_claimed_at_chance_and_the_winner_is_not_flattered():
    rankings = [ranked(seed, []) for seed in range(20)]
    assert sum(ranking.best is None for ranking in rankings) >= 19
    assert np.mean([ranking.tasks[0].accuracy for ranking in rankings]) > 0.6
    assert np.mean([ranking.expected(ranking.tasks[0]) for ranking in rankings]) < 0.54


def test_without_a_class_of_rest_the_pauses_serve_whatever_the_features(tmp_path):
    (config := tmp_path / "plain.toml").write_text('window = 0.75\nfeatures = ["bandpower"]\n')
    ranking = ranked(1, ["right"], ["left", "right", "feet"], config)
    assert sum(task.is_switch for task in ranking.tasks) == 3
    assert "right" in ranking.best.classes


@pytest.mark.slow
def test_train_prints_the_ranking_for_more_than_two_classes(cli, save, tmp_path):
    run = simulate(27, classes=["left", "right", "feet"], able=["feet"])
    printed = cli("train", save(run), "-o", tmp_path / "a.bci").out
    assert "left against right" in printed and "right as a switch" in printed
    assert "feet" in printed.split("The best task is ")[1].split(".")[0]
    two = replace(run, events=[cue for cue in run.cues if cue.label != "left"])
    assert "against" not in cli("train", save(two), "-o", tmp_path / "b.bci").out.replace("against rest", "")


def test_a_screening_run_takes_about_six_minutes():
    phases = graz_phases(for_screening(load_config()).protocol, np.random.default_rng(0))
    assert sum(phase.seconds for phase in phases) == pytest.approx(360, abs=20)
    assert {phase.label for phase in phases} == {"", *FIVE}


def test_an_unknown_ability_is_refused():
    with pytest.raises(BciStreamError, match=r"can imagine left, right, feet, tongue, fists.*toes"):
        simulate(4, able=["toes"])


def test_a_signal_too_slow_for_the_rhythms_is_not_ranked():
    run = simulate(18, classes=["left", "right", "feet"], sfreq=100)
    slow = replace(run, samples=run.data[::5], sfreq=20, events=[replace(e, sample=e.sample // 5) for e in run.events])
    assert rank_tasks(SubjectData([slow], Config(features=["bandpower"], bandpower={"bands": [[2, 6]]}))) is None
