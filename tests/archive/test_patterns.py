import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bci_stream import BciStreamError, Event, Recording, read_recording, simulate
from bci_stream.archive.patterns.discovery import (
    PatternEpochs,
    Target,
    collect_epochs,
    discover,
    p_values,
    read_summary,
    shares,
)
from bci_stream.archive.patterns.epochs import EpochSettings, epoch_pipeline
from bci_stream.features.extractor import Frames


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def with_seizures(seed, starts=(21, 70, 95, 160)):
    """Noise, with ten seconds of a 4 Hz rhythm from each start."""
    samples, times = np.random.default_rng(seed).normal(0, 10, (200 * 128, 2)), np.arange(200 * 128) / 128
    for start in starts:
        samples += (80 * np.sin(2 * np.pi * 4 * times) * ((times >= start) & (times < start + 10)))[:, None]
    return Recording(samples, 128, ["a", "b"], [Event(128 * start, "Seizure", 10.0) for start in starts])


def test_a_sines_power_lands_in_its_bin_however_it_is_chunked():
    x = (10 * np.sin(2 * np.pi * 11.5 * np.arange(1000) / 200)).astype("f4")[:, None]
    features = epoch_pipeline(EpochSettings(features="power"), 200, ["a"], "")
    features.events.add([Event(450, "bci-stream/break")])
    frames = Frames.joined([part for chunk in np.split(x, [7, 250, 450, 451]) for part in features.push(chunk)])
    assert frames.samples.tolist() == [199, 399, 649, 849]
    np.testing.assert_allclose(frames.values.sum(axis=1), 50, rtol=0.01)
    assert np.all(frames.values[:, 5] > 47)


@pytest.mark.slow
def test_patterns_are_found_saved_and_applied_to_a_file_and_a_stream(cli, spawn, name, save, tmp_path):
    cli(
        "patterns",
        *(save(with_seizures(seed), seed) for seed in range(2)),
        "--target",
        "seizure",
        "-o",
        tmp_path / "out",
    )
    rows = table(tmp_path / "out/patterns.csv")
    assert list(rows[0])[:5] == ["k", "cluster", "target_percent", "other_percent", "p_value"]
    for k in (8, 16, 32):
        own = [row for row in rows if row["k"] == str(k)]
        assert len(own) == k
        assert sum(float(row["target_percent"]) for row in own if row["indicative"] == "1") == pytest.approx(100)
    assert float(rows[0]["p_value"]) < 0.01
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("data:image/png") == 9

    later, saved = save(replace(with_seizures(5, [40]), events=[]), "later"), tmp_path / "out/patterns.json"
    cli("patterns", later, "--apply", saved, "-o", tmp_path / "applied")
    epochs = table(tmp_path / "applied/epochs.csv")
    assert [float(row["time"]) for row in epochs if row["k8_indicative"] == "1"] == list(range(40, 50))
    spawn("replay", later, "--name", name, "--speed", 100)
    out = cli("patterns", "--apply", saved, "--stream", name, "--timeout", 60).out
    assert re.findall(r"pattern (\d+)", out) == [row["k8"] for row in epochs]


@pytest.mark.slow
def test_a_feature_family_can_stand_in_and_a_cue_be_the_target(cli, save, tmp_path):
    cli(
        "patterns",
        save(simulate(40)),
        "--target",
        "LEFT",
        "--features",
        "bandpower",
        "--pick",
        "C3,C4",
        "-k",
        4,
        "-o",
        tmp_path,
    )
    first = table(tmp_path / "patterns.csv")[0]
    assert float(first["target_percent"]) > 3 * float(first["other_percent"])
    assert float(first["p_value"]) < 0.05


@pytest.mark.slow
def test_targets_come_from_a_summary_or_from_whole_files(cli, save, tmp_path):
    files = [save(replace(with_seizures(seed), events=[]), f"chb{seed}") for seed in range(2)]
    summary = "File Name: CHB0_raw.fif\r\nFile Start Time: 11:42:54\r\nNumber of Seizures in File: 2\r\n"
    summary += "".join(
        f"Seizure {n} Start Time: {at} seconds\r\nSeizure {n} End Time:  {at + 10} seconds\r\n"
        for n, at in ((1, 21), (2, 70))
    )
    (tmp_path / "summary.txt").write_text(summary, encoding="utf-16", newline="")
    for options, expected in ((["--summary", tmp_path / "summary.txt"], 20), (["--target-files", "chb1*"], 200)):
        cli("patterns", *files, "--target", "seizure", "-k", 2, "-o", tmp_path, *options)
        assert sum(row["target"] == "1" for row in table(tmp_path / "epochs.csv")) == expected
    assert "No epoch is seizure" in cli("patterns", *files, "--target", "seizure", "-o", tmp_path, status=2).err
    (tmp_path / "summary.txt").write_text(summary.replace("Seizure 2 End", "Ende"), newline="")
    with pytest.raises(BciStreamError, match="a start and a later end"):
        read_summary(tmp_path / "summary.txt")


@pytest.mark.parametrize("whole_files", [False, True])
@pytest.mark.slow
def test_slow_changes_unrelated_to_the_target_are_significant_one_time_in_twenty(whole_files):
    """A test that took epochs as independent would find them significant nearly every time."""
    random, n_significant = np.random.default_rng(0), 0
    for _ in range(60):
        drift = signal.lfilter([1], [1, -0.98], random.normal(size=600))
        clusters = np.digitize(drift, np.quantile(drift, [0.25, 0.5, 0.75]))
        recording = np.arange(600) // (30 if whole_files else 600)
        is_target = (
            random.permutation(20)[recording] < 6
            if whole_files
            else np.roll(np.arange(600) < 150, random.integers(600))
        )
        n_significant += (
            p_values(PatternEpochs([], drift, recording, recording, recording, is_target), [clusters], [4])[0].min()
            < 0.05
        )
    assert n_significant <= 8


@pytest.mark.slow
def test_bonns_seizure_patterns_carry_over_and_shuffled_labels_give_nothing(data):
    files = [read_recording(path, sfreq=173.61) for path in sorted(data.glob("bonn/[NFS]/*"))]
    settings, target = EpochSettings(), Target("seizure", 0, files=["S*.txt"])
    found, tested = (
        discover(collect_epochs(files[::2], settings, target), settings, "seizure", [8, 16, 32]),
        collect_epochs(files[1::2], settings, target),
    )
    clusterings = found.assign(tested.values)
    for one, clusters in zip(found.sets, clusterings, strict=True):
        ictal, other = (share[one.indicative].sum() for share in shares(clusters, one.k, tested.is_target))
        assert ictal >= 0.9
        assert other <= 0.08
    assert p_values(tested, clusterings, [8, 16, 32])[0].min() < 0.01
    shuffled = replace(tested, is_target=np.random.default_rng(0).permutation(150)[tested.recording] < 50)
    assert np.concatenate(p_values(shuffled, clusterings, [8, 16, 32])).min() > 0.05


def test_the_real_summary_is_read(data):
    spans = read_summary(data / "chbmit/chb01-summary.txt")
    assert (spans["chb01_01.edf"], spans["chb01_03.edf"], sum(map(len, spans.values()))) == ([], [(2996, 3036)], 7)
