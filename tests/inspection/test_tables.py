"""`features`: one table of many recordings, with what is missing marked."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bci_stream import Event, FeatureExtractor, Recording, load_config, simulate

KEYS = ["file", "subject", "trial", "label"]
RUN = simulate(4, seed=2)
CAP = ["FC3", "FC1", "FC2", "FC4", "C3", "C1", "C2", "C4", "CP3", "CP4"]
NOISE = np.random.default_rng(0).normal(0, 10, (128 * 40, len(CAP))).astype("f4")


@pytest.fixture
def table(cli, tmp_path):
    def make(*words, name="out.csv"):
        cli("features", *words, "-o", tmp_path / name)
        return (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(tmp_path / name)

    return make


@pytest.mark.slow
def test_a_trials_row_is_the_mean_of_the_frames_that_lie_inside_it(table, save):
    files = [save(RUN, "sub-a_run-1"), save(simulate(2, seed=3), "sub-b_run-1")]
    found = table(*files, "--per", "trial", "--features", "bandpower,hjorth")
    extractor = FeatureExtractor(256, RUN.ch_names, load_config(features=["bandpower", "hjorth"]))
    frames = extractor.push(RUN.data)
    assert list(found) == [*KEYS, *extractor.feature_names]
    assert found["subject"].tolist() == ["sub-a"] * 4 + ["sub-b"] * 2 and found["trial"].tolist() == [0, 1, 2, 3, 0, 1]
    for (_, row), cue in zip(found.iterrows(), RUN.cues, strict=False):
        inside = (frames.samples >= cue.sample + 191) & (frames.samples < cue.sample + round(256 * cue.duration))
        assert (row["file"], row["label"]) == (str(files[0]), cue.label)
        np.testing.assert_allclose(row.iloc[4:].to_numpy(float), frames.values[inside].mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize("per", ["frame", "trial", "file"])
def test_parquet_holds_what_csv_does_and_either_replaces_itself(table, save, per):
    words = save(replace(RUN, bads=["C3"])), "--per", per, "--features", "relative"
    as_text, as_parquet = ([table(*words, name=name) for _ in range(2)][1] for name in ("out.csv", "out.parquet"))
    assert list(as_text) == list(as_parquet) and list(as_text)[:5] == [
        *KEYS,
        "time" if per == "frame" else "relative/Fp1/8-11",
    ]
    np.testing.assert_allclose(
        *(one.filter(regex="/|trial|time").to_numpy(float) for one in (as_text, as_parquet)), 1e-6
    )
    assert as_text["label"].fillna("").tolist() == as_parquet["label"].fillna("").tolist()
    assert as_text.filter(like="/C3/").isna().all(axis=None) and as_text.filter(like="/C4/").notna().all(axis=None)


def test_someone_elses_parquet_file_is_not_replaced(cli, save, tmp_path):
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "theirs.parquet")
    assert "--overwrite" in cli("features", save(RUN), "-o", tmp_path / "theirs.parquet", status=2).err


@pytest.mark.parametrize("dead", [np.nan, 0.0, 187_500.0])
def test_a_channel_that_dies_is_missing_and_leaves_the_common_average(table, save, dead):
    samples = NOISE.copy()
    samples[128 * 10 : 128 * 25, 4] = dead
    words = "--features", "bandpower,scaling,covariance,entropy"
    found = table(save(Recording(samples, 128, CAP)), *words).set_index("time")
    without = table(save(Recording(NOISE, 128, CAP).picked([0, 1, 2, 3, 5, 6, 7, 8, 9])), *words).set_index("time")
    assert found.index.equals(without.index)
    own = found.filter(regex=r"[/*]C3[/*]")
    assert (
        own[10.6:25.7].isna().all(axis=None) and own[:9.9].notna().all(axis=None) and own[25.8:].notna().all(axis=None)
    )
    assert list(found.columns[found.notna().all()]) == list(without)
    np.testing.assert_allclose(
        found.filter(like="bandpower").dropna(axis=1)[16.0:24.0], without.filter(like="bandpower")[16.0:24.0], atol=0.01
    )


def test_an_artefact_and_a_bad_span_stay_out_of_the_means(table, save):
    cues = [Event(128 * (2 + 9 * number), "left", 8.0) for number in range(4)]
    samples = NOISE.copy()
    samples[128 * 4 : 128 * 5, 4] *= 60
    samples[128 * 21 : 128 * 23] *= 2
    spoilt = Recording(samples, 128, CAP, [*cues, Event(128 * 21, "BAD_door", 2.0), Event(128 * 28, "rejected")])
    found = table(save(spoilt), "--per", "trial", "--features", "bandpower").filter(like="/")
    clean = table(save(Recording(NOISE, 128, CAP, cues)), "--per", "trial", "--features", "bandpower").filter(like="/")
    assert np.abs(found - clean)[:3].max(axis=None) < 0.45 and np.abs(found - clean)[:3].mean(axis=None) < 0.06
    assert found[3:].isna().all(axis=None)


def test_a_state_that_is_ten_times_as_strong_is_no_artefact(table, save):
    samples = NOISE.copy()
    samples[128 * 30 :] *= 10
    events = [Event(0, "between", 30.0), Event(128 * 30, "seizure", 10.0)]
    found = table(
        save(Recording(samples, 128, CAP, events)), "--per", "trial", "--config", "states", "--features", "bandpower"
    )
    assert found["label"].tolist() == ["between", "seizure"]
    assert found.filter(like="/").diff().iloc[1].mean() == pytest.approx(np.log(100), abs=0.2)


def test_files_are_matched_by_their_channels_names_and_brought_to_one_rate(table, save):
    times = np.arange(256 * 12)[:, None] / 256
    waves = np.sin(2 * np.pi * times * [5, 10, 20]) * 20
    first = save(Recording(waves[::2], 128, ["C3", "Cz", "C4"]), "first")
    second = save(Recording(waves[:, [2, 0]], 256, ["EEG c4", "C3"]), "second")
    found = table(first, second, "--per", "file", "--features", "hjorth").filter(like="mobility")
    assert list(found) == [f"hjorth/{name}/mobility" for name in ("C3", "Cz", "C4")]
    expected = 2 * np.sin(np.pi * np.array([5, 10, 20]) / 128)
    np.testing.assert_allclose(found, [expected, expected * [1, np.nan, 1]], rtol=0.02)


def test_a_file_for_each_trial_keeps_its_name_and_text_stays_text(table, tmp_path):
    for folder in ("=1+1", "calm"):
        (tmp_path / folder).mkdir()
        np.savetxt(tmp_path / folder / "a,b.txt", NOISE[:500, 0])
    words = "--label-from", "folder", "--sfreq", 128, "--per", "file", "--features", "entropy"
    found = table(tmp_path / "=1+1", tmp_path / "calm", *words)
    assert found["file"].tolist() == [str(tmp_path / folder / "a,b.txt") for folder in ("=1+1", "calm")]
    assert found["label"].tolist() == ["'=1+1", "calm"]


@pytest.mark.parametrize(
    ("recording", "words", "message"),
    [
        (replace(RUN, events=[]), [], "no trial.* --per file"),
        (RUN, ["--config", "states"], "at most 4 s, and a frame rests on 6 s"),
    ],
)
def test_a_table_of_trials_that_could_hold_none_is_refused(cli, save, tmp_path, recording, words, message):
    assert re.search(
        message, cli("features", save(recording), "--per", "trial", *words, "-o", tmp_path / "t.csv", status=2).err
    )
