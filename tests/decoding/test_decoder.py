from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import resample_poly

from bci_stream import BciStreamError, Event, load_config, read_recording, simulate, train
from bci_stream.config import Evidence as EvidenceSettings
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.evidence import CUED, UNCUED, Calibration, EvidenceAccumulator
from bci_stream.pipeline.frames import FeatureFrames

LATER = simulate(8, seed=5)


def fresh(decoder):
    return decoder.for_input(decoder.sfreq, decoder.ch_names)


def test_a_later_run_is_decoded_and_trials_are_timed_from_their_cues(decoder):
    decisions = decoder.predict(LATER)
    assert list(decisions.by_trial().values()) == [cue.label for cue in LATER.cues]
    for number, cue in enumerate(LATER.cues):
        inside = (decisions.samples >= cue.sample) & (decisions.samples < cue.sample + 4 * 256)
        np.testing.assert_array_equal(decisions.trials == number, inside)
        np.testing.assert_allclose(decisions.trial_times[inside], (decisions.samples[inside] - cue.sample) / 256)


@settings(max_examples=10)
@given(st.lists(st.integers(0, LATER.n_samples), max_size=300))
@pytest.mark.slow
def test_chunking_changes_no_bit_of_the_decisions(decoder, cuts):
    live = fresh(decoder)
    for cue in LATER.cues:
        live.cue(cue.sample, cue.duration)
    pieces = Decisions.joined([live.push(chunk) for chunk in np.split(LATER.data, sorted(cuts))])
    whole = decoder.predict(LATER)
    assert pieces.probabilities.tobytes() == whole.probabilities.tobytes()
    assert pieces.commands == whole.commands


def test_after_a_late_cue_the_evidence_is_caught_up(decoder):
    live, cue = fresh(decoder), LATER.cues[0]
    live.push(LATER.read(0, cue.sample + 512))
    live.cue(cue.sample, cue.duration)
    late, on_time = live.push(LATER.read(cue.sample + 512, cue.sample + 1024)), decoder.predict(LATER)
    assert set(late.trials) == {0}
    np.testing.assert_array_equal(late.probabilities, on_time.probabilities[np.isin(on_time.samples, late.samples)])


def test_a_break_ends_the_trial_and_no_decision_spans_it(decoder):
    at = LATER.cues[0].sample + 300
    decisions = decoder.predict(replace(LATER, breaks=[at]))
    assert decisions.samples[decisions.trials == 0].max() < at
    assert not np.any((decisions.samples >= at) & (decisions.samples < at + decoder.extractor.window - 1))


def test_a_cue_without_a_duration_lasts_the_trial_length_or_until_the_next(decoder):
    decisions = decoder.predict(replace(LATER, events=[Event(256, "left"), Event(512, "unknown"), Event(600, "noise")]))
    assert decisions.trial_times[decisions.trials == 0].max() == pytest.approx(1, abs=0.07)
    assert decisions.trial_times[decisions.trials == 1].max() == pytest.approx(5, abs=0.07)


def test_channels_are_matched_by_name_and_too_low_a_rate_is_refused(decoder):
    names = [f"EEG {name.upper()}-REF" for name in reversed(LATER.ch_names)] + ["extra"]
    shuffled = replace(LATER, samples=np.c_[LATER.data[:, ::-1], LATER.data[:, 0] * np.nan], ch_names=names)
    np.testing.assert_array_equal(decoder.predict(shuffled).probabilities, decoder.predict(LATER).probabilities)
    with pytest.raises(BciStreamError, match="Channel C4 is needed"):
        decoder.predict(LATER.picked([0, 1, 2, 3, 4, 6, 7]))
    with pytest.raises(BciStreamError, match=r"60 Hz, but the model's bands reach 32 Hz"):
        decoder.predict(replace(LATER, sfreq=60))


def at_rate(recording, sfreq):
    ratio = sfreq / recording.sfreq
    samples = resample_poly(recording.data, sfreq, int(recording.sfreq), axis=0)
    events = [replace(event, sample=round(event.sample * ratio)) for event in recording.events]
    return replace(recording, samples=samples, sfreq=sfreq, events=events, others=None)


@pytest.mark.parametrize("sfreq", [250, 500])
@pytest.mark.slow
def test_a_physionet_model_decides_alike_at_other_rates(data, sfreq):
    *earlier, last = (read_recording(data / f"physionet-mi/S007R{run:02}.edf") for run in (4, 8, 12))
    decoder = train(earlier)
    own, other = decoder.predict(last), decoder.predict(at_rate(last, sfreq))
    assert sum(other.by_trial()[trial] == label for trial, label in own.by_trial().items()) >= 14
    np.testing.assert_allclose(other.times[: len(own)], own.times[: len(other)], atol=1 / 160)


def test_recordings_of_mixed_rates_train_together_at_the_lowest(caplog):
    decoder = train([at_rate(simulate(12), 500), simulate(12, seed=1)])
    assert decoder.sfreq == 256
    assert "resampled to 256 Hz" in caplog.text
    assert list(decoder.predict(LATER).by_trial().values()) == [cue.label for cue in LATER.cues]


@pytest.mark.slow
def test_without_the_key_fill_nothing_is_filled():
    damaged = replace(LATER, samples=np.where(np.arange(LATER.n_samples)[:, None] == 1000, np.nan, LATER.data))
    for fill, n_lacking in ((0, 12), (0.1, 0)):
        decoder = train(simulate(12), load_config(features=["bandpower"], fill=fill))
        assert len(decoder.predict(LATER)) - len(decoder.predict(damaged)) == n_lacking


def test_switching_members_and_rules_takes_effect(decoder):
    live = fresh(decoder)
    live.set_fusion("product", ["cumulants/slda"])
    decisions = live.push(LATER.data)
    np.testing.assert_allclose(decisions.probabilities, decisions.member_probabilities[:, 2])
    with pytest.raises(BciStreamError, match="members among"):
        live.set_fusion("sum", [])


def test_the_tangent_vectors_are_pyriemanns(decoder):
    projection, features = decoder.model.members[1].projection, decoder.predict(LATER).features[::50]
    features = features.take(decoder.extractor.columns("covariance"), axis=1)
    matrices = np.empty((len(features), 8, 8))
    rows, columns = np.triu_indices(8)
    matrices[:, rows, columns] = matrices[:, columns, rows] = features[:, :36]
    whitened = projection.filters[0] @ matrices @ projection.filters[0].T + 0.01 * np.eye(4)
    np.testing.assert_allclose(projection(features)[:, :10], tangent_space(whitened, np.eye(4)), atol=1e-8)


def calibration(weights=(1.0,), d_prime=2.0):
    weights = np.array(weights)
    return Calibration(weights, np.full(len(weights), 2.0), np.full(len(weights), d_prime), 3.0, 100.0, np.zeros(2), 40)


def test_evidence_is_a_weighted_mean_since_the_cue_and_a_leaky_mean_without_one():
    scores, weights = np.random.default_rng(0).normal(size=(1, 6, 2)), np.array([0.1, 1, 0.5, 0.5])
    evidence = EvidenceAccumulator([calibration(weights[:3])], EvidenceSettings(leak=2.0), 10, 10)
    out = evidence.push(scores, np.arange(6) * 10, np.array([-1, -1, 15, 15, 15, 15]), as_probabilities=False)[0]
    for frame in range(6):
        leaky = 3 * np.average(scores[0, : frame + 1], 0, np.exp(-np.arange(frame + 1)[::-1] / 2))
        cued = 2 * np.average(scores[0, 2 : frame + 1], 0, weights[: frame - 1]) if frame > 1 else leaky
        np.testing.assert_allclose(out[frame, [CUED, UNCUED]], [cued, leaky])


def test_a_command_needs_the_threshold_held_for_the_dwell_time():
    second = np.array([0.5, 0.9, 0.9, 0.5, 0.9, 0.9, 0.9, 0.9, 0.1, 0.1, 0.1, 0.1])
    frames = FeatureFrames({}, np.r_[0:11, 20], np.full(12, -1), np.zeros(12, bool))
    commander = ThresholdRule().start(load_config(evidence={"threshold": 0.8, "dwell": 0.2}), 10, 1)
    assert commander.push(frames, np.c_[1 - second, second]).tolist() == [-1, -1, -1, -1, -1, -1, 1, 1, -1, -1, 0, -1]


@pytest.mark.slow
def test_re_centring_rescues_a_day_on_which_one_electrode_is_weaker():
    day = simulate(60, seed=7)
    day = day.scaled(np.where(np.isin(day.ch_names, ["C3", "FC3", "CP3"]), 0.6, 1))
    accuracy = {}
    for seconds in (0, 240):
        config = load_config(features=["bandpower"], evidence={"adaptation": seconds})
        labels = list(train(simulate(24), config).predict(day).by_trial().values())
        accuracy[seconds] = np.mean(np.array(labels) == [cue.label for cue in day.cues])
    assert accuracy[240] > accuracy[0] + 0.15
