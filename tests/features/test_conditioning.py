import mne
import numpy as np
import pytest
from scipy import signal

from bci_stream import BciStreamError, FeatureExtractor, load_config
from bci_stream.features.quality import SignalQuality
from tests.features.reference import walk

NAMES = ["FC3", "C5", "C3..", "C1", "CP3", "Cz", "EEG:C4"]


def conditioned(x, names=NAMES, **settings):
    seconds = len(x) / 256
    config = load_config("multifractal", window=seconds, hop=seconds, features=["bandpower"], conditioning=settings)
    extractor = FeatureExtractor(256, names, config)
    extractor.push(x)
    return list(extractor.layout.ch_names), extractor.conditioned[0, : len(x), : extractor.layout.n_channels]


def test_references_are_the_textbook_sums():
    x = walk(256, 7).astype(float)
    names, values = conditioned(x, channels=["c4", "C3"], reference="average")
    assert names == ["c4", "C3"]
    np.testing.assert_allclose(values, x[:, [6, 2]] - x.mean(axis=1, keepdims=True), atol=1e-9)
    names, values = conditioned(x, reference="bipolar", pairs=[["C3", "Cz"]])
    assert names == ["C3-Cz"]
    np.testing.assert_allclose(values[:, 0], x[:, 2] - x[:, 5])
    _, values = conditioned(x, reference="laplacian", channels=["C3"])
    np.testing.assert_allclose(values[:, 0], x[:, 2] - x[:, [0, 1, 3, 4]].mean(axis=1), atol=1e-9)
    _, values = conditioned(x, reference="laplacian", neighbours={"C4": ["Cz", "C1"]})
    np.testing.assert_allclose(values[:, 0], x[:, 6] - x[:, [5, 3]].mean(axis=1), atol=1e-9)
    with pytest.raises(BciStreamError, match="no 10-10 neighbour of channel a"):
        conditioned(x[:, :2], ["a", "b"], reference="laplacian")


def test_filters_remove_offset_and_mains_from_the_first_sample_on():
    times = np.arange(1024) / 256
    mu = 10 * np.sin(2 * np.pi * 10 * times)
    x = (60_000 + mu + 100 * np.sin(2 * np.pi * 50 * times))[:, None]
    values = conditioned(x, ["a"], dc_cutoff=0.5, notch=[50, 150])[1][:, 0]
    assert np.abs(values).max() < 110
    np.testing.assert_allclose(values[256:], mu[256:], atol=0.6)


def test_the_band_pass_is_scipys():
    x = walk(512, 1).astype(float)
    expected = signal.sosfilt(signal.butter(4, (8, 30), "bandpass", fs=256, output="sos"), x - x[0], axis=0)
    np.testing.assert_allclose(conditioned(x, ["a"], bandpass=[8, 30])[1], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("montage", "expected"),
    [
        (mne.channels.make_standard_montage("biosemi64").ch_names, 21),
        (
            [
                "Fp1",
                "Fp2",
                "F7",
                "F3",
                "Fz",
                "F4",
                "F8",
                "T3",
                "C3",
                "Cz",
                "C4",
                "T4",
                "T5",
                "P3",
                "Pz",
                "P4",
                "T6",
                "O1",
                "O2",
            ],
            15,
        ),
        (["C3", "Cz", "C4", "O1"], 4),
        ([f"ch{number}" for number in range(30)], 30),
    ],
)
def test_the_default_looks_at_the_sensorimotor_strip_of_a_cap(montage, expected):
    assert FeatureExtractor(256, montage, load_config()).layout.n_channels == expected


def test_each_fault_of_a_channel_is_named():
    times, x = np.arange(512) / 256, 10 * np.random.default_rng(0).normal(size=(512, 8))
    x[:, 1] = 0
    x[:, 2] = -187_500
    x[:, 3] = np.clip(x[:, 3], -5, 5)
    x[:, 4] += 80 * np.sin(2 * np.pi * 60 * times)
    x[200:240, 5] += 500
    x[:, 6] = np.nan
    x[:, 7] += 60_000 + 400 * times
    quality = SignalQuality(256, list("abcdefgh"))
    quality.push(x.astype(np.float32))
    assert quality.conditions() == ["good", "flat", "railed", "railed", "mains", "artefact", "flat", "good"]
