"""How much say the members get, and what re-centring does to unequal classes."""

import numpy as np
import pytest

from bci_stream import Decoder, Event, Recording, load_config, simulate, train
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.weights import JointWeights

N_TRIALS = 400


def member(errors, d_prime):
    one = np.ones(1)
    return Calibration(one, one, d_prime * one, 1.0, 1.0, np.zeros(2), N_TRIALS, errors=errors)


def weights(members):
    return JointWeights([f"set{index}/lda" for index in range(len(members))], members, None, is_imagery=False)


def test_members_that_repeat_each_other_count_as_one():
    first, second = np.random.default_rng(0).standard_normal((2, 2 * N_TRIALS))
    found = weights([member(first, 1.5), member(second, 1.5), member(second, 1.5), member(second, 1.5)])
    assert found.weights[0] == pytest.approx(0.5, abs=0.06)


def test_independent_members_add_up_as_they_do_in_theory():
    errors = np.random.default_rng(0).standard_normal((4, 2 * N_TRIALS))
    assert weights([member(own, 1.5) for own in errors]).d_prime == pytest.approx(1.5 * np.sqrt(4), rel=0.1)


@pytest.mark.slow
def test_spatial_filters_do_not_make_a_model_sure_of_noise():
    run = simulate(30, sfreq=128)
    noises = 10 * np.random.default_rng(0).standard_normal((2, len(run.data), 24))
    first, second = (Recording(noise, 128, [f"E{n}" for n in range(24)], run.events) for noise in noises)
    config = load_config(features=["bandpower"], training={"spatial_filters": 4, "adaptive": False})
    assert np.mean(train(first, config).predict(second).probabilities.max(axis=1) > 0.8) < 0.02


@pytest.mark.slow
def test_a_common_class_is_not_taken_for_drift():
    run = simulate(240, sfreq=128, seed=7)
    samples = run.data + 20 * np.random.default_rng(1).standard_normal(run.data.shape)
    labels = np.array([cue.label for cue in run.cues])

    def correct(trials):
        spliced = np.concatenate([samples[run.cues[n].sample - 256 : run.cues[n].sample + 512] for n in trials])
        cues = [Event(768 * place + 256, labels[n], 4.0) for place, n in enumerate(trials)]
        decided = Decoder.generic(128, run.ch_names).predict(Recording(spliced, 128, run.ch_names, cues)).by_trial()
        return np.array([decided[place] for place in range(len(trials))]) == labels[trials]

    chosen = np.sort([*np.flatnonzero(labels == "left"), *np.flatnonzero(labels == "right")[::9]])
    assert correct(chosen).mean() > correct(np.arange(240))[chosen].mean() - 0.07
