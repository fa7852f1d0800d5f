"""Features of a stream, for a program and for the window."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream import FeatureExtractor, listen_features, load_config, simulate
from bci_stream.live.inlet import visible_streams
from bci_stream.live.senders import Replay
from bci_stream.live.threads import running
from tests.live.scripted import Script

RUN = simulate(2, seed=5).crop(0, 2500)


@pytest.mark.slow
def test_a_program_gets_the_kept_channels_by_name_across_a_gap_and_a_dead_channel(name):
    kept = RUN.picked([5, 3])
    samples = RUN.data.copy()
    samples[700:710] = np.nan
    samples[1500:, 5] = 0
    with (
        running(Replay(replace(RUN, samples=samples), name, speed=10)),
        listen_features(name, features=["hjorth"], keep=kept.ch_names) as live,
    ):
        assert f"{name}-features" not in [info.name() for info in visible_streams(0.3)]
        frames = list(live)
    extractor = FeatureExtractor(256, kept.ch_names, load_config(features=["hjorth"]))
    expected = extractor.push(kept.data)
    assert list(frames[0].values) == extractor.feature_names and len(frames) == len(expected)
    values = np.array([list(frame.values.values()) for frame in frames])
    np.testing.assert_array_equal(values[:30], expected.values[:30])
    np.testing.assert_allclose(values[-1], expected.values[-1] * [np.nan, 1, np.nan, 1], rtol=1e-3)
    assert (frames[0].gate, frames[-1].gate) == (None, f"{kept.ch_names[0]}: flat")
    assert np.all(np.diff([frame.time for frame in frames]) > 0)


@pytest.mark.parametrize("n_eeg", [8, 10])
@pytest.mark.parametrize("unused", [np.zeros(2500), np.arange(2500.0) % 256], ids=["constant", "counter"])
def test_a_channel_that_is_no_eeg_changes_no_feature_of_the_others(n_eeg, unused):
    eeg = np.random.default_rng(0).normal(0, 10, (2500, n_eeg)) + 20 * np.sin(np.arange(2500) / 4)[:, None]
    config = load_config(features=["bandpower"])
    script = Script([None] * (n_eeg + 1)).send(np.c_[eeg, unused].astype("f4")).play(features=config)
    alone = FeatureExtractor(256, [f"ch{number + 1}" for number in range(n_eeg)], config)
    found = dict(zip(script.loop.feature_names, script.frames[-1][-1], strict=True))
    np.testing.assert_allclose([found.pop(name) for name in alone.feature_names], alone.push(eeg).values[-1], atol=1e-3)
    assert np.isnan(list(found.values())).all()


def test_an_option_for_files_is_refused_for_a_stream(cli):
    assert "--sfreq 100.0 is for a recording" in cli("features", "--stream", "EEG", "--sfreq", 100, status=2).err
