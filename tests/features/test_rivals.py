"""Relative band power, Hjorth's parameters and permutation entropy, against antropy and SciPy."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from scipy import signal

from bci_stream import BciStreamError, Decoder, FeatureExtractor, Recording, load_config, simulate, train
from tests.features.reference import extract, walk

RIVALS = ["relative", "hjorth", "entropy"]


@pytest.mark.parametrize(("window", "hop"), [(1.0, 0.0625), (0.3, 0.11), (0.05, 0.25), (2.0, 0.004)])
@pytest.mark.slow
def test_hjorth_and_entropy_are_antropys_on_each_window(window, hop):
    import antropy

    samples = walk(700, 19) + np.float32(3000)
    samples[:, 1] = samples[:, 1].round()
    frames, feature = extract(samples, features=RIVALS, window=window, hop=hop)
    size = round(256 * window)
    windows = np.array([samples[end + 1 - size : end + 1].T for end in frames.samples], float)
    mobility, complexity = antropy.hjorth_params(windows, axis=2)
    np.testing.assert_allclose(feature("hjorth", "mobility"), mobility, rtol=1e-4)
    np.testing.assert_allclose(feature("hjorth", "complexity"), complexity, rtol=1e-4)
    # antropy's way with equal samples depends on its version, so a slight rise settles them beforehand.
    entropy = np.apply_along_axis(antropy.perm_entropy, 2, windows + 1e-8 * np.arange(size), normalize=True)
    np.testing.assert_allclose(feature("entropy", "permutation"), entropy, atol=1e-5)


@pytest.mark.slow
def test_a_sine_has_its_frequency_as_mobility_and_a_ramp_no_entropy():
    times = np.arange(2000)
    _, feature = extract(np.c_[20 * np.sin(2 * np.pi * 8 / 256 * times), times], features=RIVALS)
    np.testing.assert_allclose(feature("hjorth", "mobility")[:, 0], 2 * np.pi * 8 / 256, rtol=0.01)
    np.testing.assert_allclose(feature("hjorth", "complexity")[:, 0], 1, rtol=0.01)
    assert feature("entropy", "permutation")[:, 1].max() == 0


@pytest.mark.parametrize("features", [["relative"], ["relative", "bandpower"]])
def test_relative_power_is_each_bands_share_of_all(features):
    bands = [(4, 8), (8, 13), (13, 30)]
    samples = walk(3000, 18)
    frames, feature = extract(samples, features=features, bandpower={"bands": bands})
    filtered = [signal.sosfilt(signal.butter(2, band, "bandpass", fs=256, output="sos"), samples, 0) for band in bands]
    power = np.array([np.mean(one[frames.samples[-1] - 767 : frames.samples[-1] + 1] ** 2, axis=0) for one in filtered])
    shares = [feature("relative", f"{low}-{high}")[-1] for low, high in bands]
    np.testing.assert_allclose(shares, power / power.sum(axis=0), rtol=1e-4)
    assert frames.values.shape[1] == 3 * 18 * len(features)


@pytest.mark.parametrize("size", [1, 37])
def test_neither_the_chunks_nor_a_past_gap_change_them(size):
    samples = walk(900, 3)
    whole, _ = extract(samples, features=["hjorth", "entropy"], window=1)
    samples[300] = np.nan
    extractor = FeatureExtractor(256, list("abc"), load_config("multifractal", features=RIVALS[1:], window=1))
    parts = [extractor.push(samples[first : first + size]) for first in range(0, 900, size)]
    clear = (whole.samples < 300) | (whole.samples >= 556)
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), whole.values[clear])


def test_a_model_of_them_is_stored_and_decodes(tmp_path):
    train(simulate(20), load_config(features=RIVALS)).save(tmp_path / "rivals.bci")
    later = simulate(6, seed=3)
    decided = Decoder.load(tmp_path / "rivals.bci").predict(later).by_trial()
    assert decided == dict(enumerate(cue.label for cue in later.cues))


@pytest.mark.parametrize(
    ("band", "conditioning"),
    [([0.05, 0.2], {"dc_cutoff": 0.5}), ([1, 4], {"bandpass": [8, 30]}), ([48, 52], {"notch": [50]})],
)
@pytest.mark.parametrize(("name", "table"), [("bandpower",) * 2, ("relative", "bandpower"), ("covariance",) * 2])
def test_a_band_that_the_conditioning_removes_is_refused(band, conditioning, name, table):
    config = load_config("multifractal", features=[name], conditioning=conditioning, **{table: {"bands": [band]}})
    with pytest.raises(BciStreamError, match=rf"conditioning\.{next(iter(conditioning))} removes .* {table}\.bands"):
        FeatureExtractor(256, ["C3"], config)


def test_a_stored_model_of_a_removed_band_still_opens(tmp_path, monkeypatch):
    config = load_config(features=["bandpower"], conditioning={"bandpass": [8, 13]})
    with monkeypatch.context() as earlier:
        earlier.setattr(FeatureExtractor, "_refuses_removed_bands", False)
        (trained := train(simulate(8), config)).save(tmp_path / "old.bci")
    run = simulate(2, seed=1)
    found = Decoder.load(tmp_path / "old.bci").predict(run)
    np.testing.assert_array_equal(found.probabilities, trained.predict(run).probabilities)


def test_a_band_from_zero_is_told_how_to_begin():
    with pytest.raises(BciStreamError, match=r"such as at 0\.5"):
        load_config(bandpower={"bands": [[0, 4]]})


@pytest.mark.parametrize("make", [pd.DataFrame, pyarrow.table])
def test_a_table_with_named_columns_is_matched_by_name(make, decoder):
    run = simulate(1)
    columns = {f"EEG {name.upper()}": run.data[:, index] for index, name in reversed(list(enumerate(run.ch_names)))}
    table = make({"time": np.arange(run.n_samples), **columns})
    expected = decoder.for_input(256, run.ch_names).push(run.data)
    np.testing.assert_array_equal(decoder.for_input(256, run.ch_names).push(table).features, expected.features)
    np.testing.assert_array_equal(FeatureExtractor(256, run.ch_names).push(table).values, expected.features)
    np.testing.assert_array_equal(Recording(table, 256, run.ch_names).data, run.data)
    with pytest.raises(BciStreamError, match="O1 is needed, but the table has"):
        FeatureExtractor(256, ["O1"]).push(table)
