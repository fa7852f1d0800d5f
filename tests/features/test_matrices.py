"""The matrix kernels against SciPy."""

import numpy as np
import pytest
from scipy import linalg

from bci_stream.kernels import kernel
from bci_stream.kernels.matrices import inverse_root

NOISE = np.random.default_rng(0).normal(size=4000)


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
