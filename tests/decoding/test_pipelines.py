"""Estimators of whole trials as members: alone, fused, stored and live."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from scipy import signal
from sklearn.pipeline import make_pipeline

from bci_stream import BciStreamError, Decoder, load_config, read_recording, simulate, train
from bci_stream.decoding.pipelines.estimators import shrunk_covariances
from bci_stream.pipeline.band_signal import BandSignal
from tests.decoding.test_commands import onsets

riemann = make_pipeline(Covariances("oas"), MDM())
OWN = "tests.decoding.test_pipelines.riemann"
RUN = simulate(16, sfreq=128)
LATER = simulate(8, sfreq=128, seed=1)


def test_the_signal_is_scipys_band_pass_whatever_the_chunks():
    samples = RUN.data[:1000] + np.float32(5000)
    sections = signal.butter(4, (8, 30), "bandpass", fs=128, output="sos")
    expected = signal.sosfilt(sections, samples.astype(float) - samples[0], axis=0)
    stage, ends = BandSignal((8, 30), 128, 8, 8), np.arange(7, 1000, 8)
    parts = [
        stage.push(samples[first:end], ends[(ends >= first) & (ends < end)] - first)
        for first, end in ((0, 3), (3, 3), (3, 500), (500, 1000))
    ]
    np.testing.assert_allclose(np.concatenate(parts).reshape(-1, 8), expected, atol=1e-3)


def test_the_baselines_covariances_are_pyriemanns():
    epochs = RUN.data[:3000].reshape(10, 300, 8).swapaxes(1, 2).astype(float)
    np.testing.assert_allclose(shrunk_covariances(epochs), Covariances("oas").transform(epochs), rtol=1e-9)


@pytest.mark.parametrize("name", ["csp-lda", "tangent-space", OWN])
@pytest.mark.slow
def test_a_stored_pipeline_decodes_chunks_as_predict_does(name, tmp_path):
    trained = train(RUN, load_config(classifiers=[], pipelines=[name]))
    assert trained.member_names == [f"signal/{name}"]
    trained.save(tmp_path / "model.bci")
    if name == OWN:
        with pytest.raises(BciStreamError, match="--trust"):
            Decoder.load(tmp_path / "model.bci")
    live = Decoder.load(tmp_path / "model.bci", trust=name == OWN)
    for cue in LATER.cues:
        live.cue(cue.sample, cue.duration)
    pushed = np.concatenate([live.push(chunk).probabilities for chunk in np.array_split(LATER.data, 300)])
    expected = trained.predict(LATER)
    np.testing.assert_allclose(pushed, expected.probabilities, atol=1e-6)
    assert list(expected.by_trial().values()) == [cue.label for cue in LATER.cues]


def test_a_pipeline_is_fused_with_ours_and_outlasts_a_dead_signal():
    decoder = train(RUN, load_config(pipelines=["tangent-space"]))
    assert decoder.member_names[-2:] == ["adaptive", "signal/tangent-space"]
    assert len(onsets(decoder.predict(LATER))) >= 5
    samples = LATER.data.copy()
    samples[:1500] = 0
    samples[3000:3500] = np.nan
    assert np.isfinite(decoder.predict(replace(LATER, samples=samples)).probabilities).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"classifiers": [OWN]}, "--pipelines"),
        ({"classifiers": ["pyriemann.classification.MDM"]}, "--pipelines"),
        ({"pipelines": ["sklearn.linear_model.RidgeClassifier"]}, "--classifiers"),
        ({"pipelines": ["csp"]}, "csp-lda"),
        ({"pipelines": ["os.getcwd"]}, "make_pipeline"),
        ({"pipelines": ["csp-lda"], "epochs": {"start": 9}}, "epochs.start"),
        ({"classifiers": []}, "at least one"),
    ],
)
def test_an_estimator_in_the_wrong_place_is_told_where_to_go(keys, words):
    with pytest.raises(BciStreamError, match=words):
        train(RUN, load_config(features=["bandpower"], **keys))


@pytest.mark.slow
def test_a_pipeline_scores_in_bench_what_it_scores_alone(cli, data, tmp_path):
    files = data / "bci2-iii/BCIcomp2dataset3.mat", data / "bci2-iii/y_test.mat"
    options = ["--pipelines", OWN, "--classifiers", "none", "--no-curve", "--jobs", 1]
    cli("bench", files[0], "--labels", files[1], "-o", tmp_path, *options)
    (row,) = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    run = read_recording(files[0], labels=files[1])
    sections = signal.butter(4, (8, 30), "bandpass", fs=128, output="sos")
    trials = np.array([run.read(one.start + 64, one.stop).T for one in run.trials(5.0)])
    trials, labels = signal.sosfiltfilt(sections, trials), np.array([cue.label for cue in run.cues])
    alone = make_pipeline(Covariances("oas"), MDM()).fit(trials[:140], labels[:140]).score(trials[140:], labels[140:])
    assert row["classifier"] == OWN
    assert float(row["accuracy"]) == pytest.approx(alone, abs=0.04)
