"""Plain leaders on signals whose multifractal spectrum is known, and against the field's reference implementation."""

import numpy as np
import pymultifracs
import pytest

from bci_stream import FeatureExtractor, load_config
from bci_stream.features.legendre import Q
from tests.features.reference import PLAIN, binomial_cascade, binomial_spectrum, extract, fractional_brownian_motion


def scaling_exponents(x, **wavelet):
    config = load_config(PLAIN, window=len(x) / 256, hop=1.0, features=["LM"], wavelet=wavelet)
    extractor = FeatureExtractor(256, ["a"], config)
    extractor.push(x[:, None])
    return extractor.families[0].zeta[0, :, 0]


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7])
def test_both_peaks_follow_the_hurst_exponent(hurst):
    _, feature = extract(fractional_brownian_motion(hurst, 8192, 16), preset=PLAIN)
    for family in ("holder", "legendre"):
        assert abs(feature(family, "peak").mean() - hurst) < 0.05


@pytest.mark.parametrize("share", [0.3, 0.4])
def test_a_binomial_cascade_has_its_closed_form_spectrum(share):
    x = binomial_cascade(share, 16)[:, None]
    h, expected = binomial_spectrum(share)
    spectrum = {"range": [0.4, 1.8], "points": 141}
    frames, _ = extract(
        x, preset=PLAIN, window=256.0, hop=4.0, features=["LS"], wavelet={"levels": [4, 10]}, spectrum=spectrum
    )
    np.testing.assert_allclose(np.interp(h, np.linspace(0.4, 1.8, 141), frames.values[0]), expected, atol=0.05)


@pytest.mark.parametrize("intervals", [1, 3])
@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_scaling_exponents_agree_with_pymultifracs(hurst, intervals):
    x = fractional_brownian_motion(hurst, 2**17, 1)[:, 0]
    coefficients = pymultifracs.wavelet_analysis(x, "db3", j2=8)
    leaders = coefficients.get_leaders(np.inf, interval_size=intervals)
    q = Q[:40].astype(float)  # From -1 to 4. Lower moments hang on a few near-zero leaders.

    def their_exponents(first):
        analysis = pymultifracs.mfa(leaders, [(first, 8)], q=q, estimates="s", check_regularity=False)
        return np.ravel(analysis.structure.zeta)

    # Version 0.3 halves the children's leaders and sums the finest level, which matters less for smooth signals.
    if (hurst, intervals) == (0.7, 3):
        np.testing.assert_allclose(scaling_exponents(x, levels=[4, 8])[:40] / q, their_exponents(4) / q, atol=0.1)

    # With the textbook maximum over its own coefficients, it agrees up to the choice of framing.
    below = np.zeros_like(coefficients.values[1], shape=(2 * len(coefficients.values[1]), 1))
    for level in range(1, 9):
        own = np.abs(coefficients.values[level])
        below = np.pad(below, ((0, 2), (0, 0)), constant_values=np.nan)
        below = np.maximum(own, np.maximum(below[0::2][: len(own)], below[1::2][: len(own)]))
        shifts = range(-(intervals // 2), intervals // 2 + 1)
        leaders.values[level] = np.max([np.roll(below, shift, axis=0) for shift in shifts], axis=0)
    ours = scaling_exponents(x, levels=[1, 8], intervals=intervals)[:40]
    np.testing.assert_allclose((ours / q)[:32], (their_exponents(1) / q)[:32], atol=0.02)
