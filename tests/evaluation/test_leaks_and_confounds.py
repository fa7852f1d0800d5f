"""An accuracy must not come from shared samples, or from anything but the brain."""

import csv
import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bci_stream import Decoder, Event, Recording, load_config, read_recording, simulate, train
from bci_stream.evaluation.assessment import train_and_assess
from bci_stream.evaluation.grid import run_grid
from bci_stream.evaluation.screening import rank_tasks
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import JobCache
from bci_stream.recordings.joining import from_trials
from bci_stream.recordings.trial_order import come_in_blocks
from bci_stream.training.duplicates import find_places
from bci_stream.training.subject_data import SubjectData

RATE, NAMES, HANDS = 128, ["FC3", "FC4", "C3", "C4"], np.array(["left", "right"])
RUN = simulate(12, seed=7)
LIGHT = load_config(features=["bandpower"], training={"adaptive": False}, hop=0.25)


def noise(random, n_samples):
    """Each electrode has a level of its own, which drifts."""
    drift = np.cumsum(random.normal(0, 0.002, (n_samples, len(NAMES))), axis=0)
    return 10 * random.standard_normal(drift.shape) * np.exp(drift + random.normal(0, 0.15, len(NAMES)))


def cued_noise(random, labels, seconds=(3, 3)):
    lengths = np.take(seconds, labels)
    starts = RATE * np.cumsum(np.append(2, lengths + 1))
    cues = [Event(int(at), str(HANDS[k]), float(own)) for at, k, own in zip(starts, labels, lengths, strict=False)]
    return Recording(noise(random, starts[-1]), RATE, NAMES, cues)


def mixed(random, n_trials=24):
    return random.permutation(np.arange(n_trials) % 2)


def windows(random, n_trials=16):
    """Five windows of 2 s from each trial of 4 s, all shuffled."""
    whole = noise(random, n_trials * 4 * RATE).reshape(n_trials, -1, len(NAMES))
    cut = [(trial, at) for trial in range(n_trials) for at in range(0, 2 * RATE + 1, RATE // 2)]
    cut, labels = random.permutation(cut), HANDS[mixed(random, n_trials)]
    trials = np.array([whole[trial, at : at + 2 * RATE] for trial, at in cut])
    return from_trials(trials, labels[cut[:, 0]].tolist(), RATE, NAMES, 0), cut


def changed(run, change):
    return replace(run, samples=change(run.data.astype(float)))


def resampled(run):
    cues = [replace(cue, sample=round(cue.sample * 250 / 256)) for cue in run.cues]
    return Recording(signal.resample_poly(run.data, 125, 128), 250, run.ch_names, cues)


COPIES = {
    "rounded": lambda run: changed(run, np.round),
    "in millivolts": lambda run: changed(run, lambda data: (data / 1000).round(5)),
    "standardised": lambda run: changed(run, lambda data: (data - data.mean(0)) / data.std(0)),
    "upside down": lambda run: changed(run, np.negative),
    "referenced anew": lambda run: changed(run, lambda data: data - data.mean(1, keepdims=True)),
    "filtered": lambda run: changed(
        run, lambda data: signal.sosfiltfilt(signal.butter(4, (1, 40), "bandpass", fs=256, output="sos"), data, axis=0)
    ),
    "resampled": resampled,
    "in another order of channels": lambda run: run.picked(range(7, -1, -1)),
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_left_out_however_it_was_saved(kind, caplog):
    assert len(SubjectData([RUN, COPIES[kind](RUN)], LIGHT).trials) == 12
    assert "12 trials repeat others" in caplog.text


def test_a_cut_that_is_tested_is_not_trained_on():
    study = SubjectData([RUN], LIGHT, [RUN.only_trials(8, None)])
    (split,) = make_splits(study, "auto")[1]
    assert [study.trials[at].trial.start for at in split.train] == [cue.sample for cue in RUN.cues[:8]]


def test_no_split_has_a_sample_on_both_sides(caplog):
    run, cut = windows(np.random.default_rng(0))
    splits = make_splits(SubjectData([run], LIGHT), "auto")[1]
    assert "80 trials overlap others" in caplog.text
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(80))
    for split in splits:
        apart = np.abs(cut[split.train, None] - cut[split.test])
        assert not np.any((apart[..., 0] == 0) & (apart[..., 1] < 2 * RATE))
        assert len(split.train) >= 55


@pytest.mark.parametrize("shared", ["mains", "a steady rhythm", "a flat start", "a gap", "a ramp", "a rail"])
def test_what_different_trials_have_in_common_makes_no_copy(shared):
    trials, times = np.random.default_rng(0).normal(0, 5, (60, 1000, 3)), np.arange(1000)[:, None] / 250
    if shared in ("mains", "a steady rhythm"):
        trials[:20] += 3000 * np.sin(2 * np.pi * (50 if shared == "mains" else 10) * times)
    else:
        fills = {"a flat start": 7.0, "a gap": np.nan, "a ramp": 9 * times, "a rail": np.sign(np.sin(314 * times))}
        trials[:, :800] = (fills[shared] + 0 * times)[:800]
    assert find_places(list(trials), 250).n_sharing == 0


def spoilt_left(random):
    run = cued_noise(random, mixed(random))
    marks = [Event(cue.sample, "BAD_movement", 2) for cue in run.cues if cue.label == "left"]
    return [replace(run, events=[*run.events, *marks[:9]])]


ARRANGEMENTS = {
    "one run": (lambda random: [cued_noise(random, mixed(random))], []),
    "three runs": (lambda random: [cued_noise(random, mixed(random, 10)) for _ in range(3)], []),
    "a rounded copy": (lambda random: [run := cued_noise(random, mixed(random)), changed(run, np.round)], []),
    "a cut": (lambda random: [run := cued_noise(random, mixed(random)), run.only_trials(4, 16)], []),
    "overlapping windows": (lambda random: [windows(random, 12)[0]], None),
    "a file per class": (lambda random: [cued_noise(random, [k] * 12) for k in (0, 1)], ["the file"]),
    "lopsided files": (
        lambda random: [cued_noise(random, random.permutation([k] * 14 + [1 - k] * 2)) for k in (0, 1)],
        ["the file"],
    ),
    "sorted": (lambda random: [cued_noise(random, np.sort(mixed(random)))], ["the position in time"]),
    "blocks": (lambda random: [cued_noise(random, np.arange(36) // 6 % 2)], ["the position in time"]),
    "two lengths": (lambda random: [cued_noise(random, mixed(random), (2, 6))], ["the trial's length"]),
    "an artefact": (spoilt_left, ["the gate"]),
}


@pytest.mark.parametrize("kind", [kind for kind, (_, sources) in ARRANGEMENTS.items() if sources is not None])
def test_each_confound_is_named_and_no_other(kind):
    arrange, sources = ARRANGEMENTS[kind]
    assert [one.source for one in SubjectData(arrange(np.random.default_rng(1)), LIGHT).confounds] == sources


@pytest.mark.slow
def test_noise_is_seldom_called_above_chance_however_it_is_arranged(tmp_path):
    logging.disable(logging.WARNING)
    fooled = []
    try:
        for seed in range(66):
            runs = list(ARRANGEMENTS.values())[seed % len(ARRANGEMENTS)][0](np.random.default_rng(seed))
            study = SubjectData(runs, LIGHT.updated(bench={"classifiers": [], "fusion": []}))
            result = run_grid("", study, *make_splits(study, "auto"), False, map, lambda _: None, JobCache(tmp_path))
            (cell,) = result.cells.values()
            verdict = train_and_assess(study, tmp_path / "model.bci", n_jobs=1).verdict
            fooled.append([verdict.startswith("Above"), cell.figures["p_value"] < 0.05 and not result.confounds])
    finally:
        logging.disable(logging.NOTSET)
    assert np.mean(fooled, axis=0).max() <= 0.05


@pytest.mark.parametrize(("n_trials", "n_classes"), [(15, 2), (40, 2), (45, 5), (200, 2)])
def test_shuffled_classes_are_hardly_ever_taken_for_blocks(n_trials, n_classes):
    random, rows = np.random.default_rng(0), np.eye(n_classes)[np.arange(n_trials) % n_classes]
    assert sum(come_in_blocks(random.permutation(rows)) for _ in range(300)) <= 3


@pytest.mark.slow
def test_train_bench_and_inspect_give_the_doubt_beside_the_figure(cli, save, tmp_path):
    files = [save(simulate(8, classes=[hand], sfreq=128, seed=seed), hand) for seed, hand in enumerate(HANDS)]
    trained = cli("train", *files, "-o", tmp_path / "model.bci")
    assert "Doubtful: " in trained.out
    assert "bove chance" not in trained.out
    benched = cli("bench", *files, "-o", tmp_path, "--features", "bandpower", "--classifiers", "slda", "--jobs", 1)
    inspected = cli("inspect", *files, "-o", tmp_path / "inspection.html")
    for said in (trained, benched, inspected):
        assert "can also be told from the file" in said.out
        assert "the file alone tells the class in 100%" in said.err
    for report in ("report.html", "inspection.html"):
        assert "the file alone tells the class" in (tmp_path / report).read_text(encoding="utf-8")
    with (tmp_path / "confounds.csv").open(encoding="utf-8") as table:
        assert [row["source"] for row in csv.DictReader(table)] == ["the file"]


def test_screening_offers_no_task_that_the_files_give_away():
    runs = [simulate(8, classes=[label], sfreq=128, seed=k) for k, label in enumerate(["left", "right", "feet"])]
    ranking = rank_tasks(SubjectData(runs, LIGHT))
    assert ranking.best is None
    assert "the file" in ranking.verdict


@pytest.mark.parametrize("is_labelled", [True, False])
def test_stored_trials_that_are_sorted_by_class_get_a_warning_and_mixed_ones_none(is_labelled, caplog):
    run = simulate(120, sfreq=128, seed=4)
    trials, labels = np.array([run.read(cue.sample, cue.sample + 512) for cue in run.cues]), [c.label for c in run.cues]
    for order, is_warned in ((np.arange(120), False), (np.argsort(labels, kind="stable"), True)):
        given = [labels[at] if is_labelled else "unknown" for at in order]
        Decoder.generic(128, run.ch_names).predict(from_trials(trials[order], given, 128, run.ch_names, 0))
        assert ("unless the classes are mixed" in caplog.text) == is_warned


@pytest.mark.slow
def test_the_count_of_trials_trained_on_leaves_out_the_spoilt(cli, save, tmp_path):
    run = replace(RUN, events=[*RUN.events, *(Event(cue.sample, "BAD_movement", 4) for cue in RUN.cues[:3])])
    assert "trained on 9 trials" in cli("train", save(run), "-o", tmp_path / "model.bci").err


@pytest.mark.slow
def test_real_recordings_get_only_the_warnings_that_are_true(data, caplog):
    for pattern, options in (
        ("physionet-mi/S001R*.edf", {}),
        ("peterson-mi/S02_run[12].edf", {"events": {"OVTK_GDF_Tongue": "rest"}}),
        ("bci4-2b-epochs/B010[12]T.mat", {"sfreq": 250}),
        ("openbci-lsl-second/run0[1-4].xdf", {"events": {"2": "left", "3": "right"}}),
    ):
        study = SubjectData([read_recording(path, **options) for path in sorted(data.glob(pattern))], LIGHT)
        assert (study.confounds, study.places.n_sharing) == ([], 0)
    assert "repeat" not in caplog.text
    assert "unit, " not in caplog.text
    train(run := read_recording(data / "bci3-iiib/O3VR.gdf"), LIGHT)
    labelled = [run.read(trial.start, trial.stop).tobytes() for trial in run.trials(4) if trial.usable]
    assert f"{len(labelled) - len(set(labelled))} trials repeat others" in caplog.text
