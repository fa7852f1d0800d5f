"""Comparing classes within and over subjects, and telling band power from the rest."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from bci_stream import Event, Recording, load_config
from bci_stream.features.viewing import H_AXIS
from bci_stream.inspection.claims import class_claims, is_beyond_spectrum
from bci_stream.inspection.comparison import Comparison, observe
from bci_stream.inspection.feature_figures import spectra_figure
from bci_stream.inspection.statistics import Group, Sample

CAP = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
CONFIG = load_config("multifractal", features=["scaling"], hop=0.5)


def subject(seed, plant=None, labels=("calm", "task") * 6, seconds=6):
    """Noise whose size differs between people. `plant` changes C3 in the trials of the task."""
    random = np.random.default_rng(seed)
    samples = random.normal(0, random.uniform(5, 15), (128 * (seconds + 1) * len(labels), len(CAP)))
    cues = [Event(128 * (seconds + 1) * number, label, seconds) for number, label in enumerate(labels)]
    for cue in (cue for cue in cues if cue.label == "task" and plant):
        own = samples[cue.sample : cue.sample + 128 * seconds, 1]
        own[:] = plant(own, random)
    return Recording(samples, 128, CAP, cues, classes=["calm", "task"], name=f"sub-{seed}")


def smoother(samples, random):
    return signal.lfilter([1], [1, -0.6], samples)


def bursty(samples, random):
    sizes = np.repeat(random.lognormal(0, 0.7, len(samples) // 8), 8)
    return samples * sizes / np.sqrt(np.mean(sizes**2))


def compared(*recordings, are_states=False):
    return Comparison.of([observe(one, one.trials(5), one.name, CONFIG, 128, are_states) for one in recordings])


def group_of(n_subjects):
    rows = np.arange(2 * n_subjects).reshape(-1, 2)
    return Group([Sample(pair, np.arange(2), np.zeros(2, int), 2) for pair in rows])


@pytest.mark.slow
def test_an_effect_planted_at_one_channel_of_twelve_subjects_is_found_there(cli, save, tmp_path):
    files = [save(subject(seed, smoother), f"sub-{seed}") for seed in range(12)]
    done = cli("inspect", *files, "--config", "multifractal", "--save", tmp_path / "found")
    table = pd.read_csv(tmp_path / "found/group.csv")
    assert list(table)[:4] == ["feature", "difference", "effect_size", "p_corrected"]
    found = table[table["p_corrected"] < 0.05].set_index("feature")
    assert set(found.index.str.split("/").str[1]) == {"C3"} and found["difference"]["scaling/C3/c1"] < -0.15
    assert "Over 12 subjects" in done.out and "mostly one of band power" in done.out
    assert "Do not report a difference in multifractality" in done.out


@pytest.mark.slow
def test_bursts_are_more_than_band_power_and_a_filter_is_not():
    effects = compared(subject(0, bursty, ("calm", "task") * 40)).effects
    assert "scaling/C3/c2" in set(effects["feature"][is_beyond_spectrum(effects)])
    effects = compared(subject(0, smoother, ("calm", "task") * 40)).effects.set_index("feature")
    assert effects["p_corrected"]["scaling/C3/c1"] < 0.001 and not is_beyond_spectrum(effects).any()


@pytest.mark.slow
def test_noise_gives_a_corrected_finding_in_at_most_5_percent_of_tries():
    groups = (
        compared(*(subject(12 * attempt + seed, labels=("calm", "task") * 6, seconds=4) for seed in range(12)))
        for attempt in range(20)
    )
    assert np.mean([group.effects["p_corrected"].min() < 0.05 for group in groups]) <= 0.05


@pytest.mark.parametrize("design", [group_of(12), Sample(np.arange(24), np.arange(24) % 3, np.arange(24) // 12, 3)])
@pytest.mark.slow
def test_the_corrected_p_value_of_noise_is_uniform_even_with_missing_values(design):
    random = np.random.default_rng(0)
    tries = random.normal(size=(300, 24, 10)) + random.normal(size=(300, 24, 1))
    tries[random.random(tries.shape) < 0.05] = np.nan
    assert stats.kstest([design.p_values(values).min() for values in tries], "uniform").pvalue > 0.05


def test_the_test_over_subjects_is_mnes_and_the_interval_scipys():
    values = np.random.default_rng(0).normal(size=(20, 30))
    values[::2, :3] += [1, 2, 3]
    differences = values[::2] - values[1::2]
    theirs = mne.stats.permutation_t_test(differences, "all", verbose="error")[1]
    np.testing.assert_allclose(group_of(10).p_values(values)[0], theirs, atol=0.005)
    difference, _, margin = group_of(10).estimate(values)
    np.testing.assert_allclose((difference + margin)[0], stats.ttest_1samp(differences, 0).confidence_interval().high)


def test_a_difference_between_files_is_no_effect():
    labels = np.array([0] * 16 + [1] * 4 + [0] * 4 + [1] * 16)
    files = np.arange(40) // 20
    values = np.random.default_rng(0).normal(size=(40, 1)) + 10 * files[:, None]
    assert Sample(np.arange(40), labels, files, 2).p_values(values)[0, 0] > 0.05
    assert Sample(np.arange(40), labels, 0 * files, 2).p_values(values)[0, 0] < 0.05


def test_one_spell_of_each_state_and_five_subjects_can_prove_nothing():
    spells = compared(subject(0, smoother, ["calm"] * 10 + ["task"] * 10), are_states=True)
    assert "Over 2 spells, no test can reach" in next(class_claims(spells, CAP))
    few = compared(*(subject(seed, smoother) for seed in range(5)))
    assert "at least six subjects" in next(class_claims(few, CAP))


@pytest.mark.slow
def test_subjects_of_one_class_each_are_compared_with_each_other():
    people = compared(*(subject(seed, smoother, [("calm", "task")[seed % 2]] * 3) for seed in range(20)))
    assert "Over 20 subjects, the classes differ" in next(class_claims(people, CAP))


def test_no_difference_is_drawn_where_a_legendre_spectrum_has_ended():
    peaks = np.array([0.2, 0.21, 0.5, 0.51])[:, None]
    spectra = np.stack([np.ones((4, len(H_AXIS))), 1 - 4 * (H_AXIS - peaks) ** 2], axis=1)[:, :, None]
    figure = spectra_figure(spectra, Sample(np.arange(4), np.arange(4) // 2, np.zeros(4, int), 2), "ab", ["C3"])
    h, difference = figure.axes[3].lines[0].get_data()
    assert 0 <= h[np.isfinite(difference)].min() < 0.1 and 0.6 < h[np.isfinite(difference)].max() <= 0.7
