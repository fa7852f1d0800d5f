"""What a stream may do to the extractor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import BciStreamError, FeatureExtractor, load_config
from bci_stream.features.extractor import Frames
from tests.features.reference import extract, walk

EVERYTHING = load_config(
    "default",
    window=1.0,
    hop=0.05,
    features=["HM", "HS", "LM", "LS", "cumulants", "scaling", "bandpower", "covariance"],
    conditioning={"reference": "average", "bandpass": [1, 40]},
    holder={"width": "auto", "smoothing": 0.05},
)
NAMES = [f"c{index}" for index in range(19)]


@given(st.lists(st.integers(0, 1500), max_size=40), st.integers(0, 1499), st.integers(0, 1499))
@pytest.mark.slow
def test_chunking_changes_no_bit(cuts, gap, restart):
    x = walk(1500, 19)
    x[700:720, 5] = x[700, 5]
    x[gap, 3] = np.nan

    def run(cuts):
        extractor, parts = FeatureExtractor(256, NAMES, EVERYTHING), []
        for chunk in np.split(x, sorted([*cuts, restart])):
            if extractor.n_samples == restart:
                extractor.restart()
            parts.append(extractor.push(chunk))
        return Frames.joined(parts)

    whole, pieces = run([]), run(cuts)
    assert len(whole) > 20
    np.testing.assert_array_equal(pieces.samples, whole.samples)
    assert pieces.values.tobytes() == whole.values.tobytes()


def test_sample_by_sample_equals_all_at_once():
    x, extractor = walk(700, 19), FeatureExtractor(256, NAMES, EVERYTHING)
    single = Frames.joined([extractor.push(row[None]) for row in x])
    assert single.values.tobytes() == FeatureExtractor(256, NAMES, EVERYTHING).push(x).values.tobytes()


DAMAGE = {
    "spike": (1, 1e7),
    "huge": (1, 3e38),
    "flat": (900, 0.0),
    "railed": (900, 187500.0),
    "nan": (1, np.nan),
    "inf": (3, np.inf),
}


def clean_and_damaged(n_samples, length, value):
    x = walk(n_samples, 3)
    hurt = x.copy()
    hurt[1000 : 1000 + length, 1] = value
    return x, hurt


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_leaves_no_trace_once_it_has_left_the_window(damage):
    length, value = DAMAGE[damage]
    x, hurt = clean_and_damaged(5000, length, value)
    clean, frames = extract(x)[0], extract(hurt)[0]
    assert np.isfinite(frames.values).all()
    after = 1000 + length + 767
    assert frames.values[frames.samples >= after].tobytes() == clean.values[clean.samples >= after].tobytes()
    touched = (frames.samples >= 1000) & (frames.samples < after)
    assert touched.any() == np.isfinite(value)


@pytest.mark.parametrize("damage", DAMAGE)
def test_recursive_filters_forget_damage_within_seconds(damage):
    length, value = DAMAGE[damage]
    x, hurt = clean_and_damaged(6000, length, value)
    clean, frames = extract(x, preset="default")[0], extract(hurt, preset="default")[0]
    assert np.isfinite(frames.values).all()
    after = 1000 + length + 3 * 256
    np.testing.assert_allclose(frames.values[frames.samples > after], clean.values[clean.samples > after], atol=5e-3)


def test_a_restart_gives_the_frames_of_a_fresh_start():
    x, used = walk(1000, 19), FeatureExtractor(256, NAMES, EVERYTHING)
    used.push(5000 + walk(13 * 30, 19, seed=1))
    used.restart()
    frames, fresh = used.push(x), FeatureExtractor(256, NAMES, EVERYTHING).push(x)
    np.testing.assert_array_equal(frames.samples - 13 * 30, fresh.samples)
    np.testing.assert_allclose(frames.values, fresh.values, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_nothing_drifts_over_ten_million_samples():
    config = load_config("multifractal", hop=0.5, features=["HM", "HS", "LM", "LS", "cumulants", "bandpower"])
    extractor, random = FeatureExtractor(256, ["a"], config), np.random.default_rng(0)
    for _ in range(100):
        extractor.push(random.normal(size=(102_400, 1)) * 10 ** random.uniform(-2, 4))
    x = walk(4096, 1)
    late, fresh = extractor.push(x).values[-4:], FeatureExtractor(256, ["a"], config).push(x).values[-4:]
    np.testing.assert_allclose(late, fresh, atol=2e-5)


@given(st.integers(300, 999))
@pytest.mark.slow
def test_future_samples_never_change_a_past_frame(cut):
    x = walk(1000, 19)
    other = np.vstack([x[:cut], 1e4 * walk(1000 - cut, 19, seed=1)])
    first, second = (FeatureExtractor(256, NAMES, EVERYTHING).push(signal) for signal in (x, other))
    past = first.samples < cut
    assert first.values[past].tobytes() == second.values[past].tobytes()


def test_a_channel_does_not_depend_on_its_neighbours():
    x = walk(900, 20)
    x[:, 17] = np.random.default_rng(1).normal(size=900)
    for family, what in (("holder", "left92"), ("holder", "h=2.0000"), ("legendre", "peak"), ("scaling", "c1")):
        np.testing.assert_array_equal(extract(x)[1](family, what)[:, 18:19], extract(x[:, 18:19])[1](family, what))


@pytest.mark.parametrize(
    ("sfreq", "names", "overrides", "message"),
    [
        (256, ["a"], {"window": 0.5}, "Lengthen the window"),
        (256, ["a"], {"wavelet": {"name": "bior2.2"}}, "no orthogonal wavelet"),
        (40, ["a"], {"features": ["bandpower"]}, "rate above 48 Hz"),
        (256, ["a"], {"conditioning": {"channels": ["C3"]}}, "Channel C3 is needed"),
        (0, ["a"], {}, "sampling rate"),
        (float("nan"), ["a"], {}, "sampling rate"),
        (256, "C3", {}, "a list of names"),
        (256, [], {}, "1 to 2048 channels"),
        (256, ["a", "a"], {}, "distinct names"),
        (1000, list(map(str, range(2048))), {"window": 600, "hop": 0.001}, "GB of running state"),
    ],
)
def test_impossible_settings_are_refused_with_their_cause(sfreq, names, overrides, message):
    with pytest.raises(BciStreamError, match=message):
        FeatureExtractor(sfreq, names, load_config("multifractal", **overrides))


def test_a_chunk_of_the_wrong_shape_is_refused_and_an_empty_one_is_not():
    extractor = FeatureExtractor(256, ["a", "b"], load_config("multifractal"))
    with pytest.raises(BciStreamError, match=r"\(n_samples, 2\)"):
        extractor.push(np.zeros((2, 16)))
    assert extractor.push(np.zeros((0, 2))).values.shape == (0, len(extractor.feature_names))
