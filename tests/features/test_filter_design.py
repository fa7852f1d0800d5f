"""The closed forms and the matrix kernels against SciPy."""

import numpy as np
import pytest
from scipy import linalg, signal

from bci_stream.features import filter_design
from bci_stream.kernels import kernel
from bci_stream.kernels.matrices import inverse_root

NOISE = np.random.default_rng(0).normal(size=4000)


def assert_same_filter(ours, theirs):
    np.testing.assert_allclose(signal.sosfilt(ours, NOISE), signal.sosfilt(theirs, NOISE), atol=1e-8, rtol=0)
    np.testing.assert_allclose(filter_design.steady_states(ours), signal.sosfilt_zi(ours), atol=1e-8)


@pytest.mark.parametrize("order", range(1, 9))
@pytest.mark.parametrize(("band", "sfreq"), [((8, 11), 160), ((0.5, 70), 173.61), ((24, 30), 61), ((8, 13), 5000)])
def test_the_band_pass_is_butterworths(band, sfreq, order):
    theirs = signal.butter(order, band, "bandpass", fs=sfreq, output="sos")
    assert_same_filter(filter_design.band_pass(band, order, sfreq), theirs)


@pytest.mark.parametrize("sfreq", [125, 2048])
def test_the_notch_and_the_high_pass(sfreq):
    assert_same_filter(filter_design.notch(50, 4, sfreq), np.hstack(signal.iirnotch(50, 12.5, fs=sfreq))[None])
    assert_same_filter(filter_design.high_pass(0.5, sfreq), signal.butter(1, 0.5, "highpass", fs=sfreq, output="sos"))


@kernel
def whiten(spare, out):
    inverse_root(spare, 0.03, out)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (3, 3), (16, 16), (21, 1), (24, 12)])
@pytest.mark.slow
def test_the_inverse_root(size, rank):
    mixing, spare, out = NOISE[: size * rank].reshape(size, rank), np.zeros((5, size, 32)), np.zeros((size, 32))
    spare[0, :, :size] = matrix = mixing @ mixing.T + 0.03 * np.eye(size)
    whiten(spare, out)
    np.testing.assert_allclose(out[:, :size], linalg.fractional_matrix_power(matrix, -0.5), atol=1e-7)
