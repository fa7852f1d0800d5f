"""Everything that computes features gets the same frames from one signal, whatever its gaps."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream import Event, FeatureExtractor, TrialFeatures, load_config, simulate
from bci_stream.archive.patterns.discovery import collect_epochs
from bci_stream.archive.patterns.epochs import EpochSettings
from bci_stream.live.loop import LiveLoop
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.senders import Replay
from bci_stream.live.source import Source
from bci_stream.live.threads import running
from bci_stream.pipeline.marking import MarkingPipeline
from bci_stream.signals.events import Loss
from tests.live.senders import drain, listen

WHOLE = simulate(2, seed=5).crop(0, 3000)
SHORT, LONG = slice(700, 710), slice(1400, 1500)


@pytest.fixture
def gappy():
    """A short gap on one channel, which is bridged, and a long one on all, which is not."""
    samples = WHOLE.data.copy()
    samples[SHORT, WHOLE.ch_names.index("C3")] = samples[LONG] = np.nan
    return replace(WHOLE, samples=samples)


def by_hand(recording, config):
    """The bare extractor, on the signal with each channel's last value held for 0.1 s."""
    samples = recording.data.copy()
    samples[SHORT, recording.ch_names.index("C3")] = samples[SHORT.start - 1, recording.ch_names.index("C3")]
    samples[LONG.start : LONG.start + round(0.1 * 256)] = samples[LONG.start - 1]
    return FeatureExtractor(256, recording.ch_names, config).push(samples)


def test_the_decoder_the_table_and_the_transformer_get_the_same_frames(decoder, gappy, cli, tmp_path):
    expected = by_hand(gappy, load_config())
    assert len(FeatureExtractor(256, gappy.ch_names).push(gappy.data)) < len(expected) - 10

    decisions = decoder.predict(gappy)
    np.testing.assert_array_equal(decisions.samples, expected.samples)
    np.testing.assert_allclose(decisions.features, expected.values, rtol=1e-5, atol=1e-5)

    np.savetxt(tmp_path / "gappy.csv", gappy.data, delimiter=",", header=",".join(gappy.ch_names), comments="")
    cli("features", tmp_path / "gappy.csv", "--sfreq", 256, "-o", tmp_path / "features.csv")
    table = np.loadtxt(tmp_path / "features.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(np.rint(table[:, 0] * 256), decisions.samples)
    np.testing.assert_array_equal(table[:, 1:].astype("f4"), decisions.features)

    rows = TrialFeatures(256, gappy.ch_names).fit_transform(np.stack([gappy.data.T, WHOLE.data.T, gappy.data.T]))
    np.testing.assert_array_equal(rows[[0, 2]], [decisions.features.mean(axis=0, dtype=float)] * 2)


@pytest.mark.slow
def test_the_live_features_are_the_decoders_across_gaps_losses_and_cuts(decoder, gappy, name):
    recording = replace(gappy, breaks=[1000, 2000, 2500], losses=[Loss(1000, 5), Loss(2000, 300)])
    expected = decoder.predict(recording)
    replay = Replay(recording, name, speed=8)
    loop = LiveLoop(Source(LslReceiver(name)), features=load_config())
    loop.open()
    inlet = listen(f"{name}-features")
    with running(replay):
        while not loop.source.finished:
            loop.step(0.05)
        values, _ = drain(inlet, len(expected))
    loop.close()
    np.testing.assert_array_equal(np.array(values, "f4"), expected.features)


def test_patterns_bridge_the_same_gaps(gappy):
    config = load_config(features=["bandpower"], window=1.0, hop=1.0)
    settings = EpochSettings(features="config", channels=tuple(gappy.ch_names), config=config, sfreq=256)
    np.testing.assert_array_equal(collect_epochs([gappy], settings, None).values, by_hand(gappy, config).values)
    seconds = collect_epochs([gappy], EpochSettings(channels=("C3",)), None).start // 256
    assert seconds.tolist() == [0, 1, 2, 3, 4, 6, 7, 8, 9, 10]


def test_frames_come_with_their_trials_whenever_the_events_are_announced():
    events = [Event(500, "left", 2.0), Loss(600, 3), Event(1200, "right", 4.0), Event(1800, "bci-stream/break")]
    at_once = MarkingPipeline.for_signal(256, WHOLE.ch_names, load_config())
    one_by_one = MarkingPipeline.for_signal(256, WHOLE.ch_names, load_config())
    late = [
        batch
        for first in range(0, 3000, 100)
        for batch in one_by_one.push(WHOLE.data[first : first + 100], [one for one in events if one.sample == first])
    ]
    for batches in (list(at_once.push(WHOLE.data, events)), late):
        samples, trials = (np.concatenate([getattr(batch, key) for batch in batches]) for key in ("samples", "trials"))
        inside = [(samples >= 500) & (samples < 500 + 512 - 3), (samples >= 1200) & (samples < 1800)]
        np.testing.assert_array_equal(trials, np.select(inside, [0, 1], -1))
