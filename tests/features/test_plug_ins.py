"""A plain function of a window as a feature family."""

import csv
import sys

import numpy as np
import pytest

from bci_stream import BciStreamError, Decoder, FeatureExtractor, load_config, simulate, train
from tests.live.scripted import Script

LAB = """
import numpy as np

def length(window, sfreq):
    return np.log(np.abs(np.diff(window, axis=0)).mean(axis=0) * sfreq)

def ends(window, sfreq):
    return window[[0, -1]]

def flat(window, sfreq):
    return window.ravel()

def broken(window, sfreq):
    return 1 / 0
"""
RUN = simulate(3, seed=5)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    (tmp_path / "Lab.py").write_text(LAB)
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (tmp_path / "lab-1.dist-info/entry_points.txt").write_text("[bci_stream.features]\nlength = Lab:length\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("Lab", None)


@pytest.mark.parametrize("size", [1, 37, 10**6])
def test_the_function_sees_each_window_whatever_the_chunking(size):
    samples = RUN.data[:3000].copy()
    samples[1000] = np.nan
    extractor = FeatureExtractor(256, RUN.ch_names, load_config("multifractal", features=["Lab.ends"], window=1))
    parts = [extractor.push(samples[first : first + size]) for first in range(0, len(samples), size)]
    ends, values = (np.concatenate([getattr(part, name) for part in parts]) for name in ("samples", "values"))
    assert ends.tolist() == [end for end in range(255, 3000, 16) if not 1000 <= end < 1256]
    np.testing.assert_array_equal(values, np.hstack([samples[ends - 255], samples[ends]]))
    assert extractor.feature_names[9] == f"Lab.ends/{RUN.ch_names[1]}/1"


@pytest.mark.parametrize("name", ["Lab.length", "length"])
@pytest.mark.slow
def test_it_trains_decodes_live_and_is_not_imported_without_trust(tmp_path, name):
    trained = train(simulate(20), load_config(features=["bandpower", name]))
    trained.save(tmp_path / "lab.bci")
    del sys.modules["Lab"]
    with pytest.raises(BciStreamError, match="--trust"):
        Decoder.load(tmp_path / "lab.bci")
    assert "Lab" not in sys.modules
    decoder = Decoder.load(tmp_path / "lab.bci", trust=True)
    assert decoder.member_names == ["bandpower/slda", f"{name}/slda"]
    live = Script(RUN.ch_names).send(RUN.data).play(decoder).decisions
    np.testing.assert_array_equal(live.features, trained.predict(RUN).features)


@pytest.mark.slow
def test_the_commands_take_it(cli, save, tmp_path):
    file, config = save(simulate(16)), tmp_path / "lab.toml"
    config.write_text('base = "default"\nfeatures = ["Lab.length"]')
    cli("features", file, "--config", config, "-o", tmp_path / "frames.csv")
    assert (tmp_path / "frames.csv").read_text().startswith("time,Lab.length/")
    cli("bench", file, "--config", config, "--classifiers", "slda", "-o", tmp_path / "bench", "--jobs", 1)
    assert float(next(csv.DictReader((tmp_path / "bench/results.csv").read_text().splitlines()))["accuracy"]) > 0.7
    cli("patterns", file, "--features", "Lab.length", "--target", "left", "-k", 2, "-o", tmp_path / "found")
    saved = ["--apply", tmp_path / "found/patterns.json", "-o", tmp_path / "again"]
    assert "--trust" in cli("patterns", file, *saved, status=2).err
    cli("patterns", file, *saved, "--trust")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lenght", r"use HM, .*length, or a function's import path"),
        ("Lab.nope", "cannot be imported"),
        ("Lab.np", "must be a function"),
        ("Lab.flat", r"shape \(8,\) or \(k, 8\)"),
        ("Lab.broken", "Lab.broken failed: ZeroDivisionError"),
    ],
)
def test_a_faulty_plug_in_is_named(name, message):
    with pytest.raises(BciStreamError, match=message):
        FeatureExtractor(256, RUN.ch_names, load_config(features=[name]))


def test_a_value_that_is_not_finite_is_missing_with_a_warning(caplog):
    extractor = FeatureExtractor(256, ["C3"], load_config("multifractal", features=["Lab.length"]))
    with np.errstate(divide="ignore"):
        assert np.isnan(extractor.push(np.ones((800, 1))).values).tolist() == [[True]] * 3
    assert caplog.text.count("not finite") == 1


def test_a_decoder_goes_on_where_a_value_is_missing():
    config = load_config(features=["bandpower", "Lab.length"], conditioning={"dc_cutoff": 0, "notch": []})
    samples = RUN.data.copy()
    samples[1000:2000, 3] = 0
    with np.errstate(divide="ignore"):
        decisions = train(simulate(12), config).push(samples)
    assert np.isnan(decisions.features).any() and np.isfinite(decisions.probabilities).all()
