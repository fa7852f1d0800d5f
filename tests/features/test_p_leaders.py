"""The p-leaders' kernels against the slow definition."""

import numpy as np
import pytest
from scipy import stats

from bci_stream.features.vectors import M_NAMES
from tests.features import reference
from tests.features.reference import PLeaders, extract, walk

FINE = np.linspace(-2, 5, 14001)
SAMPLED = np.linspace(-1, 2, 20)
ESTIMATORS = [
    {"levels": (3, 6)},
    {"levels": (2, 5), "name": "db2"},
    {"levels": (1, 3), "intervals": 1, "p": 1.0},
    {"levels": (4, 5), "name": "sym4", "p": 0.5, "integration": 1.5},
    {"levels": (2, 4), "name": "haar", "p": 3.5, "integration": 0.0},
    {"levels": (3, 5), "p": np.inf},
]


def last_frame_and_reference(settings, hop=16):
    x = walk(900, 18)
    frames, feature = extract(x, window=2.5, hop=hop / 256, wavelet=settings)
    end = frames.samples[-1] + 1
    keys = {"wavelet" if key == "name" else key: value for key, value in settings.items()}

    def last(family, whats):
        return [feature(family, what)[-1, 17] for what in whats]

    return last, PLeaders(x[end - 640 : end, 17], **keys)


@pytest.mark.parametrize("settings", ESTIMATORS, ids=str)
def test_every_family_equals_the_definition(settings):
    last, expected = last_frame_and_reference(settings)
    logs = np.log2(expected.aligned)
    for level, own in zip(expected.levels, logs.T, strict=True):
        cumulants = last("cumulants", [f"c{order}-level{level}" for order in (1, 2, 3)])
        np.testing.assert_allclose(cumulants, [own.mean(), own.var(), stats.moment(own, 3)], atol=2e-5)
    np.testing.assert_allclose(last("scaling", ["c1", "c2", "misfit"]), expected.scaling(), atol=1e-5)

    sampled = [f"h={h:.4f}" for h in SAMPLED]
    np.testing.assert_allclose(last("legendre", sampled), expected.legendre(SAMPLED), atol=2e-5)
    np.testing.assert_allclose(last("legendre", M_NAMES), reference.m_vector(FINE, expected.legendre(FINE)), atol=1e-3)

    exponents = expected.slopes(logs)
    curve = stats.norm.pdf(FINE[:, None], exponents, 0.3).mean(axis=1)
    np.testing.assert_allclose(last("holder", sampled), np.interp(SAMPLED, FINE, curve), atol=0.015 * curve.max())
    np.testing.assert_allclose(last("holder", M_NAMES), reference.m_vector(FINE, curve), atol=0.008)


@pytest.mark.parametrize("hop", [1, 7, 250, 700])
def test_the_log_cumulants_equal_the_definition_at_any_hop(hop):
    last, expected = last_frame_and_reference(ESTIMATORS[0], hop)
    np.testing.assert_allclose(last("scaling", ["c1", "c2", "misfit"]), expected.scaling(), atol=1e-5)
