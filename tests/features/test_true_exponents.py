"""By default, the exponents are those of the signal, and nothing else bends them."""

import numpy as np
import pytest
from scipy import signal

from bci_stream import BciStreamError, Config, FeatureExtractor, load_config, read_recording
from scripts import exponents
from tests.features.reference import binomial_cascade, binomial_spectrum, extract, fractional_brownian_motion

PEAKS = ("holder/{}/peak", "legendre/{}/peak")
NOISE = np.random.default_rng(0).normal(0, 5, (256 * 60, 16))
WALK = NOISE.cumsum(axis=0)


@pytest.fixture(scope="module")
def processes():
    return list(exponents.known_processes(160))


def mean_peaks(samples, config, sfreq=256):
    return np.mean(exponents.by_channel(samples, sfreq, config, *PEAKS), axis=1)


@pytest.mark.slow
def test_multifractal_finds_the_log_cumulants_and_peaks_of_known_processes(processes):
    config = load_config("multifractal", window=8)
    for process in processes:
        c1, c2 = exponents.by_channel(process.windows, 256, config, "scaling/{}/c1", "scaling/{}/c2")
        assert c1.mean() == pytest.approx(process.c1, abs=0.06), process.name
        assert c2.mean() == pytest.approx(process.c2, abs=0.03), process.name
        assert mean_peaks(process.windows, config) == pytest.approx(process.c1, abs=0.1), process.name


@pytest.mark.parametrize("preset", ["bank", "states", Config()], ids=["bank", "states", "plain values"])
def test_the_other_presets_find_their_peaks(processes, preset):
    for process in processes:
        peaks = mean_peaks(process.windows, load_config(preset, features=["HP", "LP"]))
        assert peaks == pytest.approx(process.c1, abs=0.12), process.name


@pytest.mark.slow
def test_c1_scatters_less_than_that_of_pymultifracs():
    config = load_config("multifractal", window=8, features=["scaling"])
    for process in exponents.known_processes(600):
        (c1,) = exponents.by_channel(process.windows, 256, config, "scaling/{}/c1")
        assert c1.std() <= 0.9 * exponents.peers_c1(process.windows).std(), process.name


@pytest.mark.parametrize("share", [0.3, 0.4])
def test_the_legendre_spectrum_of_a_binomial_cascade_is_its_own(share):
    h, expected = binomial_spectrum(share)
    settings = {"wavelet": {"levels": [4, 10]}, "spectrum": {"range": [0.4, 1.8], "points": 141}}
    frames, _ = extract(binomial_cascade(share, 16)[:, None], window=256.0, hop=4.0, features=["LS"], **settings)
    np.testing.assert_allclose(np.interp(h, np.linspace(0.4, 1.8, 141), frames.values[0]), expected, atol=0.07)


def test_a_rhythm_shows_as_misfit():
    rhythm = 40 * np.sin(2 * np.pi * 11 / 256 * np.arange(len(WALK)))[:, None]
    scaling, bumped = (extract(x, window=8, hop=4)[1]("scaling", "misfit") for x in (WALK, WALK + rhythm))
    assert scaling.max() < 0.2 < bumped.min()


def test_real_eeg_has_the_same_c1_at_any_rate(data):
    recording = read_recording(data / "physionet-mi/S001R04.edf")
    by_rate = exponents.c1_by_rate(recording.data[:, ::4].astype(float), recording.sfreq)
    assert np.ptp(by_rate, axis=0).max() < 0.05


def test_the_usual_range_holds_the_peaks_of_real_eeg(data):
    low, high = Config().spectrum.range
    for name in ("physionet-mi/S007R04.edf", "chbmit/chb01_03_Seizure.edf"):
        recording = read_recording(data / name)
        peaks = extract(recording.data, recording.sfreq, features=["HP"], hop=1.0)[0].values
        assert low < np.quantile(peaks, 0.01) < np.quantile(peaks, 0.99) < high


@pytest.mark.parametrize("n_repeated", [6, 12, 32, 100])
@pytest.mark.parametrize(
    "conditioning", [{}, {"notch": [50], "dc_cutoff": 0.5, "reference": "average"}], ids=["raw", "conditioned"]
)
def test_repeated_samples_leave_the_spectra_as_they_are(n_repeated, conditioning):
    clean = WALK[:3000]
    held = clean.copy()
    held[1500 : 1500 + n_repeated] = held[1500]
    usual, found = (extract(x, conditioning=conditioning)[1] for x in (clean, held))

    def width(feature):
        return feature("legendre", "right92") - feature("legendre", "left92")

    assert width(found).max() < 1.5 * width(usual).max()
    assert found("cumulants", "c2-level3").max() < 1.5 * usual("cumulants", "c2-level3").max()
    for family, what in (("holder", "peak"), ("legendre", "peak"), ("scaling", "c1"), ("scaling", "c2")):
        assert np.abs(np.mean(found(family, what) - usual(family, what), axis=1)).max() < 0.08


@pytest.mark.parametrize("sfreq", [125, 160, 250, 256, 500])
def test_what_bank_bridges_does_not_bend_its_exponents(sfreq):
    clean = fractional_brownian_motion(0.5, 6 * sfreq, 64)
    held = clean.copy()
    held[3 * sfreq : round(3.1 * sfreq)] = held[3 * sfreq]
    settings = {"preset": "bank", "conditioning": {"channels": [], "reference": "none"}}
    usual, found = (extract(x, sfreq, **settings)[1] for x in (clean, held))
    for family in ("holder", "legendre"):
        assert np.abs(np.mean(found(family, "peak") - usual(family, "peak"), axis=1)).max() < 0.12


def test_a_density_still_adds_up_to_one_when_exponents_are_left_out():
    held = WALK[:768, :1].copy()
    held[350:450] = held[350]
    density = extract(held, features=["HS"], spectrum={"range": [-1.5, 2.5], "points": 81})[0].values[0]
    assert density.sum() * 0.05 == pytest.approx(1, abs=0.01)


def test_a_flat_channel_has_exponents_of_0():
    _, feature = extract(np.full((800, 1), 187_500.0))
    for family, what in (("holder", "peak"), ("legendre", "peak"), ("scaling", "c1"), ("scaling", "c2")):
        np.testing.assert_allclose(feature(family, what), 0, atol=1e-6)


@pytest.mark.parametrize("wavelet", ["db3", "sym5", "coif2", "dmey"])
@pytest.mark.parametrize("sfreq", [256, 1000])
def test_an_amplifiers_offset_changes_no_exponent(wavelet, sfreq):
    settings = {"wavelet": {"name": wavelet}, "window": 15, "features": ["HP", "LP", "scaling"]}
    x = np.vstack([WALK, WALK[::-1]]) / 5
    usual, offset = (extract(x + microvolts, sfreq, **settings)[0].values for microvolts in (0, 200_000))
    np.testing.assert_allclose(offset, usual, atol=0.01)


@pytest.mark.parametrize("sfreq", [128, 160, 256, 1000])
@pytest.mark.parametrize("samples", [NOISE, WALK], ids=["noise", "walk"])
def test_notches_inside_the_band_do_not_bend_it(samples, sfreq):
    plain = load_config("multifractal", features=["HP", "LP"], wavelet={"band": [4, 64]}, hop=0.5)
    notched = plain.updated(conditioning={"notch": [50, 60]})
    np.testing.assert_allclose(mean_peaks(samples, notched, sfreq), mean_peaks(samples, plain, sfreq), atol=0.04)


def test_a_notch_takes_the_mains_out_of_the_exponents():
    hum = 100 * np.sin(2 * np.pi * 50 / 256 * np.arange(len(WALK)))[:, None]
    config = load_config("multifractal", conditioning={"notch": [50]})
    assert mean_peaks(WALK + hum, config) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(("samples", "truth"), [(NOISE, -0.5), (WALK, 0.5)], ids=["noise", "walk"])
def test_a_band_gives_up_the_octave_that_a_low_pass_removes(samples, truth):
    config = load_config("states", conditioning={"bandpass": [1, 40]})
    assert FeatureExtractor(256, ["C3"], config).leaders.levels.band == (2, 32)
    assert mean_peaks(samples, config) == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize(
    ("wavelet", "bandpass"), [({}, [8, 30]), ({"levels": [2, 5]}, [1, 40])], ids=["no octaves left", "fixed levels"]
)
def test_filters_that_leave_no_true_exponent_are_refused(wavelet, bandpass):
    config = load_config("multifractal", wavelet=wavelet, conditioning={"bandpass": bandpass})
    with pytest.raises(BciStreamError, match=r"would be wrong.* conditioning\.bandpass"):
        FeatureExtractor(256, ["C3"], config)
    # The cumulants belong to single levels, and claim no slope.
    assert len(FeatureExtractor(256, ["C3"], config.updated(features=["cumulants"])).feature_names) == 12


@pytest.mark.parametrize(
    ("preset", "sfreq", "overrides", "words"),
    [
        ("multifractal", 256, {}, "p-leaders (p = 2, integration 1) of db3 over 2-32 Hz"),
        ("multifractal", 160, {}, "p-leaders (p = 2, integration 1) of db3 over 2.5-40 Hz"),
        ("multifractal", 1000, {"window": 1}, "p-leaders (p = 2, integration 1) of db3 over 3.91-31.2 Hz"),
        ("brodu-table1", 128, {}, "plain leaders of db3 over 4-64 Hz"),
    ],
)
def test_the_estimator_says_what_it_rests_on(preset, sfreq, overrides, words):
    assert str(FeatureExtractor(sfreq, ["C3"], load_config(preset, **overrides)).leaders.levels) == words


def test_a_smooth_signal_keeps_its_exponent_when_it_is_resampled():
    walk = WALK[: 128 * 60, :4]
    config = load_config("multifractal")
    peaks = [mean_peaks(signal.resample_poly(walk, k, 1, padtype="line"), config, 128 * k) for k in (1, 2, 8)]
    assert np.ptp(peaks, axis=0).max() < 0.05
