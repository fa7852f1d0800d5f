"""The incremental engine against independent references."""

import numpy as np
import pytest
import pywt
from scipy import signal, stats

from bci_stream import FeatureExtractor, load_config
from bci_stream.features.layout import Layout
from bci_stream.features.vectors import M_NAMES
from bci_stream.features.wavelet import WaveletTransform, wavelet_taps
from bci_stream.kernels.lanes import lane_zeros
from tests.features import reference
from tests.features.reference import PLAIN, extract, walk

FINE = np.linspace(-2, 5, 14001)
SAMPLED = np.linspace(-0.1, 0.9, 20)


def vectors(feature, family, frame, channel):
    around_peak = [feature(family, what)[frame, channel] for what in M_NAMES]
    return around_peak, [feature(family, f"h={h:.4f}")[frame, channel] for h in SAMPLED]


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "db8", "sym5", "coif2"])
def test_the_transform_equals_wavedec_at_every_dyadic_alignment(wavelet):
    x, n_levels, piece = walk(1200, 16).astype(float), 5, 24
    transform = WaveletTransform(Layout(256, tuple("abcdefghijklmnop"), piece, 1), wavelet_taps(wavelet), n_levels)
    buffer, parts = lane_zeros((1, piece), np.float64), []
    for first in range(0, len(x), piece):
        buffer[0] = x[first : first + piece]
        parts.append(transform.push(buffer, piece, first)[0].copy())
    ours = np.concatenate(parts, axis=1)
    for shift in range(2**n_levels):
        theirs = pywt.wavedec(np.pad(x, ((shift, 0), (0, 0))), wavelet, "zero", n_levels, axis=0)[:0:-1]
        for level, expected in enumerate(theirs, 1):
            ends = np.arange(len(expected)) * 2**level + 2**level - 1 - shift
            inside = (ends >= 0) & (ends < len(x))
            np.testing.assert_allclose(ours[level - 1, ends[inside]] * 2 ** (level / 2), expected[inside], atol=1e-10)


@pytest.mark.parametrize("intervals", [1, 3])
@pytest.mark.parametrize(("wavelet", "levels"), [("haar", (1, 4)), ("db3", (1, 5)), ("db3", (2, 5)), ("sym4", (3, 4))])
def test_leaders_and_exponents_equal_the_definition(wavelet, levels, intervals):
    x = walk(384, 18)
    config = load_config(PLAIN, window=1.5, wavelet={"name": wavelet, "levels": levels, "intervals": intervals})
    extractor, parts = FeatureExtractor(256, [str(index) for index in range(18)], config), []
    for hop in np.split(x, 24):
        extractor.push(hop)
        parts.append(extractor.leaders.logs[1, :, :16, 1].T.astype(float))
    logs = np.concatenate(parts)[-extractor.leaders.length :]
    values = 2**logs
    expected = reference.leaders(x[:, 17], wavelet, levels, intervals)
    np.testing.assert_allclose(values, expected, rtol=1e-6)
    np.testing.assert_allclose(
        logs @ extractor.leaders.levels.slope_weights, reference.slopes(np.log2(expected)), atol=1e-5
    )


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_deep_levels_with_short_hops_equal_the_definition(wavelet):
    x = walk(7000, 1)
    window = len(pywt.Wavelet(wavelet).dec_lo) * 2**11 - 2**11 + 16
    frames, feature = extract(
        x,
        preset=PLAIN,
        window=window / 256,
        features=["cumulants"],
        wavelet={"name": wavelet, "levels": [9, 11], "intervals": 1},
    )
    end = frames.samples[-1] + 1
    expected = np.log2(reference.leaders(x[end - window : end, 0], wavelet, (9, 11), 1)).mean(axis=0)
    np.testing.assert_allclose(
        [feature("cumulants", f"c1-level{level}")[-1, 0] for level in (9, 10, 11)], expected, atol=1e-5
    )


def test_levels_are_aligned_on_an_impulse():
    x = np.zeros((512, 1))
    x[250] = 1
    extractor = FeatureExtractor(256, ["a"], load_config(PLAIN, window=2.0, hop=2.0))
    extractor.push(x)
    values = 2 ** extractor.leaders.logs[0, :, :512, 0].astype(float)
    centres = values**2 @ np.arange(512) / np.sum(values**2, axis=1)
    assert np.ptp(centres) < 1
    assert abs(centres[0] - 250 - extractor.leaders.support / 2) < 3


@pytest.mark.parametrize(
    ("kernel", "width", "smoothing"),
    [
        ("gaussian", 0.3, 0),
        ("gaussian", 0.7, 25),
        ("gaussian", "auto", 0),
        ("epanechnikov", 0.3, 0),
        ("epanechnikov", "auto", 0),
    ],
)
def test_the_density_equals_a_plain_kernel_estimate(kernel, width, smoothing):
    x = walk(1500, 3)
    frames, feature = extract(x, preset=PLAIN, holder={"kernel": kernel, "width": width, "smoothing": smoothing / 256})
    for frame, channel in ((0, 0), (-1, 2)):
        end = frames.samples[frame] + 1
        exponents = reference.slopes(np.log2(reference.leaders(x[end - 768 : end, channel])))
        exponents = np.convolve(exponents, np.ones(smoothing or 1) / (smoothing or 1), "valid")
        factor = {"gaussian": 1.144, "epanechnikov": 1.132}[kernel]
        used = factor * exponents.std() * (len(exponents) / 32) ** -0.2 if width == "auto" else width
        around_peak, sampled = vectors(feature, "holder", frame, channel)
        curve = reference.density(exponents, FINE, kernel, used)
        np.testing.assert_allclose(
            sampled, reference.density(exponents, SAMPLED, kernel, used), atol=0.015 * curve.max()
        )
        np.testing.assert_allclose(around_peak, reference.m_vector(FINE, curve), atol=0.008)


# Hops that divide the window, that do not, that exceed the leaders' span, and of one sample.
@pytest.mark.parametrize(("window", "hop"), [(768, 16), (768, 1), (301, 7), (400, 100), (300, 200), (230, 333)])
def test_spectrum_cumulants_and_power_equal_the_plain_formulas(window, hop):
    x = walk(1700, 2, seed=hop)
    features = ["LM", "LS", "cumulants", "bandpower", "covariance"]
    frames, feature = extract(x, preset=PLAIN, window=window / 256, hop=hop / 256, features=features)
    np.testing.assert_array_equal(frames.samples, np.arange(window - 1, len(x), hop))

    def filtered(band):
        sections = signal.butter(2, band, "bandpass", fs=256, output="sos")
        return signal.sosfilt(sections, x.astype(float), axis=0, zi=signal.sosfilt_zi(sections)[..., None] * x[0])[0]

    for frame in (0, len(frames) // 2, -1):
        rows = slice(frames.samples[frame] + 1 - window, frames.samples[frame] + 1)
        values = reference.leaders(x[rows, 1])
        around_peak, sampled = vectors(feature, "legendre", frame, 1)
        np.testing.assert_allclose(sampled, reference.legendre(values, SAMPLED), atol=1e-5)
        np.testing.assert_allclose(around_peak, reference.m_vector(FINE, reference.legendre(values, FINE)), atol=1e-3)
        for level, logs in enumerate(np.log2(values).T, 1):
            ours = [feature("cumulants", f"c{order}-level{level}")[frame, 1] for order in (1, 2, 3)]
            np.testing.assert_allclose(ours, [logs.mean(), logs.var(), stats.moment(logs, 3)], atol=1e-5)

    # Every frame, so that each place in the sliding sums' cycle is checked.
    windows = [slice(end + 1 - window, end + 1) for end in frames.samples]
    mu, wide = filtered((8, 12)), filtered((8, 30))
    np.testing.assert_allclose(
        feature("bandpower", "8-12"), [np.log(np.mean(mu[w] ** 2, 0)) for w in windows], atol=1e-5
    )
    products = [(wide[rows].T @ wide[rows] / window)[np.triu_indices(2)] for rows in windows]
    np.testing.assert_allclose(frames.values[:, -3:], products, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("n_channels", [17, 40, 70])
def test_covariances_of_many_channels_are_named_for_their_pairs(n_channels):
    x = walk(300, n_channels)
    config = load_config("multifractal", window=1.0, features=["covariance"])
    extractor = FeatureExtractor(256, [str(index) for index in range(n_channels)], config)
    frame = extractor.push(x).values[0]
    wide = signal.sosfilt(
        signal.butter(2, (8, 30), "bandpass", fs=256, output="sos"), x[:256] - x[0].astype(float), axis=0
    )
    pairs = np.array([name.split("/")[1].split("*") for name in extractor.feature_names], int)
    np.testing.assert_allclose(frame, (wide.T @ wide / 256)[pairs[:, 0], pairs[:, 1]], rtol=1e-5, atol=1e-7)
    assert len(np.unique(pairs)) == min(n_channels, 64)


def test_a_vector_alone_equals_its_part_of_the_full_frame():
    x = walk(900, 3)
    _, full = extract(x)
    _, peaks = extract(x, features=["HP", "LP"])
    for family in ("holder", "legendre"):
        np.testing.assert_array_equal(peaks(family, "peak"), full(family, "peak"))
