"""`inspect`, on real recordings and on the simulated subject with faults added."""

import re
from dataclasses import replace

import mne
import numpy as np
import pytest

from bci_stream import load_config, read_recording, simulate
from bci_stream.inspection.confounds import confound_warnings
from bci_stream.inspection.effects import correlations, erd_maps, power_changes
from bci_stream.inspection.epochs import cut_epochs, every_channel
from bci_stream.inspection.figures import r_squared_figure
from bci_stream.inspection.imagery import opening
from bci_stream.inspection.patterns import activation_patterns
from bci_stream.inspection.report import inspect_recordings
from bci_stream.training.subject_data import SubjectData


def epochs_of(*recordings):
    return cut_epochs(SubjectData(recordings, every_channel(load_config())), recordings)


def altered(run, change, first, end):
    """`change` gets each trial's rows from `first` to `end` seconds after its cue, and whether it is a left one."""
    samples = run.data.copy()
    for cue in run.cues:
        change(samples[cue.sample + round(256 * first) : cue.sample + round(256 * end)], cue.label == "left")
    return replace(run, samples=samples)


def gaze(rows, is_left):
    rows += (1 if is_left else -1) * np.array([30, 6, -6, 2, 0, -2, 1, -1])


def clench(rows, is_left):
    rows[:, 1] += is_left * np.random.default_rng(0).normal(0, 8, len(rows))


def foresee(rows, is_left):
    rows[:, 3] += is_left * 25 * np.sin(2 * np.pi * 11 * np.arange(len(rows)) / 256)


@pytest.mark.parametrize("which", ["II-III", "S007"])
@pytest.mark.slow
def test_real_subjects_show_contralateral_desynchronisation(data, which):
    if which == "S007":
        runs = [read_recording(path) for path in sorted(data.glob("physionet-mi/**/S007R*.edf"))]
    else:
        runs = [read_recording(data / "bci2-iii/BCIcomp2dataset3.mat", labels=data / "bci2-iii/y_test.mat")]
    epochs = epochs_of(*runs)
    assert "contralateral desynchronisation" in " ".join(opening(epochs))
    maps = erd_maps(epochs, [epochs.ch_names.index(name) for name in ("C3", "C4")])
    mu = maps.percent[:, :, (maps.frequencies >= 9) & (maps.frequencies <= 13)]
    (left_c3, left_c4), (right_c3, right_c4) = mu[..., (maps.times > 0.5) & (maps.times < 3)].mean(axis=(2, 3))
    assert left_c4 < min(left_c3, right_c4, -10) and right_c3 < min(right_c4, left_c3, -10)


def test_the_maps_are_those_of_mne_from_the_same_file(data):
    path = next(data.glob("physionet-mi/**/S007R04.edf"))
    epochs = epochs_of(read_recording(path))
    ours = erd_maps(epochs, [epochs.ch_names.index("C4")])
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error").set_eeg_reference(verbose="error")
    theirs = mne.Epochs(raw, event_id=["T1"], tmin=-2, tmax=4.09, baseline=(None, None), verbose="error")
    power = theirs.compute_tfr("morlet", ours.frequencies, n_cycles=ours.frequencies / 2, picks="C4..", average=True)
    percent = 100 * power.apply_baseline((-1.75, -0.25), "percent").data[0][:, power.time_as_index(ours.times + 1e-6)]
    assert np.abs(ours.percent[0, 0] - percent).mean() < 0.05 * np.abs(percent).mean()


def test_signed_r_is_pearsons():
    values, side = np.random.default_rng(0).normal(size=(30, 2, 3)), np.arange(30) % 3 == 0
    assert correlations(values, side)[1, 2] == pytest.approx(np.corrcoef(values[:, 1, 2], side)[0, 1])


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_subject_gets_no_warning(seed):
    assert confound_warnings(epochs_of(simulate(40, seed=seed))) == []


@pytest.mark.parametrize(
    ("change", "span", "words"),
    [(gaze, (0.2, 4), "eye movement"), (clench, (0, 4), "muscle"), (foresee, (-2, 0), "before the cue")],
)
@pytest.mark.slow
def test_a_confound_is_warned_of_twice(cli, save, tmp_path, change, span, words):
    done = cli("inspect", save(altered(simulate(30), change, *span)), "-o", tmp_path / "report.html")
    (warning,) = re.findall(r"<b>Warning.</b>([^<]*)", (tmp_path / "report.html").read_text())
    assert words in warning and words in done.err


def test_shuffled_labels_are_called_chance_with_advice():
    run = simulate(30)
    labels = np.random.default_rng(0).permutation([cue.label for cue in run.cues]).tolist()
    run = replace(run, events=[replace(cue, label=label) for cue, label in zip(run.cues, labels, strict=True)])
    assert re.search("do not differ.*try a switch", " ".join(opening(epochs_of(run))))


def test_patterns_lie_where_the_simulated_sources_do(decoder):
    epochs = epochs_of(run := simulate(16, seed=4))
    towards_left = activation_patterns(decoder.model, [run], epochs)[0, 0]
    assert (epochs.ch_names[towards_left.argmin()][-1], epochs.ch_names[towards_left.argmax()][-1]) == ("4", "3")


@pytest.mark.slow
def test_the_report_stands_alone_and_needs_no_positions(cli, save, model, tmp_path):
    path, report = save(simulate(12)), tmp_path / "report.html"
    cli("inspect", path, "--model", model, "-o", report)
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', report.read_text())] == ["data:"] * 6
    cli("inspect", path, "--channels", "a,b,c,d,e,f,g,<h>", "-o", report)
    assert report.read_text().count("<img") == 5 and "No position is known for a, b" in report.read_text()
    assert "<h>" not in report.read_text()


@pytest.mark.parametrize("channels", [[3], [3, 5]])
def test_the_map_of_differences_fills_its_frame_with_any_number_of_channels(channels):
    axes = r_squared_figure(epochs_of(simulate(12).picked(channels))).axes[0]
    corners = axes.collections[0].get_coordinates()
    assert (corners[..., 1].max(), corners[..., 1].min()) == axes.get_ylim() == (len(channels) - 0.5, -0.5)
    assert (corners[..., 0].min(), corners[..., 0].max()) == (1.5, 45.5)


@pytest.mark.slow
def test_the_report_says_how_much_of_long_trials_it_has_looked_at(tmp_path):
    run = simulate(16).picked([3])
    run = replace(run, events=[replace(cue, duration=11.0) for cue in run.cues[::2]])
    inspect_recordings([run], report := tmp_path / "report.html", load_config(), None)
    assert re.search(r"1 channel,\s+as recorded.\s+The 8 s after each cue are used", report.read_text())


@pytest.mark.slow
def test_the_desynchronisation_on_set_iii_is_the_ratio_of_mnes_mean_powers(data):
    run = read_recording(data / "bci2-iii/BCIcomp2dataset3.mat", labels=data / "bci2-iii/y_test.mat")
    ours = power_changes(epochs_of(run))[:, 0]
    trials = mne.Epochs(
        run.to_mne(), event_id=["left", "right"], tmin=-2, tmax=6 - 1 / 128, baseline=None, reject_by_annotation=False
    )
    for label, changes in zip(("left", "right"), ours, strict=True):
        during, before = (
            trials[label]
            .compute_psd("welch", 8, 13, *span, n_fft=128, n_overlap=64, window="hann")
            .average()
            .get_data()
            .sum(axis=1)
            for span in ((0.5, None), (None, 0))
        )
        np.testing.assert_allclose(changes, 100 * (during / before - 1), atol=1)
    assert -36 < ours[1, 0] < ours[0, 2] < -20


@pytest.mark.slow
def test_a_rise_is_not_called_desynchronisation(data):
    runs = [read_recording(path) for path in sorted(data.glob("physionet-mi/**/S002R*.edf"))]
    words = " ".join(opening(epochs_of(*runs)))
    assert re.search(r"changes by \+\d+% at C4", words) and "desynchronisation" not in words


def test_classes_that_are_no_imagery_get_no_advice_on_imagery():
    run = altered(simulate(30), clench, 0, 4)
    names = {"left": "seizure", "right": "between"}
    run = replace(run, events=[replace(cue, label=names[cue.label]) for cue in run.cues], classes=list(names.values()))
    epochs = epochs_of(run)
    words = " ".join([*opening(epochs), *confound_warnings(epochs)])
    assert "fastest waves" in words and not re.search("jaw|imagery|motor", words)


@pytest.mark.slow
def test_each_subject_is_shown_alone(cli, save, tmp_path):
    mirrored = replace(
        run := simulate(20, seed=1), ch_names=[name.translate({51: 52, 52: 51}) for name in run.ch_names]
    )
    done = cli("inspect", save(simulate(20), "sub-a"), save(mirrored, "sub-b"), "--save", tmp_path / "both")
    first, second = done.out.splitlines()
    assert re.match("sub-a: .*contralateral", first) and re.match("sub-b: .*swapped", second)
    assert (tmp_path / "both/sub-b-erd.svg").exists() and "sub-b,left,C3,mu,-" in (
        tmp_path / "both/erd.csv"
    ).read_text()
