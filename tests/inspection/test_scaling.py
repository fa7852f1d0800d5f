"""The intervals and the test against surrogates, on processes whose exponents are known."""

import numpy as np
import pandas as pd
import pytest
from pymultifracs.simul import fbm, mrw

from bci_stream import Recording, load_config
from bci_stream.inspection.claims import with_verdicts
from bci_stream.inspection.scaling import measure_scaling
from bci_stream.inspection.surrogates import known_process, phase_randomised, random_phases

MINUTE = 60 * 256


def measured(paths):
    recording = Recording(np.column_stack(paths), 256, [f"path {number}" for number in range(len(paths))])
    return with_verdicts(measure_scaling(recording, load_config("multifractal")).table)


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7])
@pytest.mark.slow
def test_the_interval_holds_the_truth_and_brownian_motion_is_not_multifractal(hurst):
    np.random.seed(0)
    table = measured([100 * fbm(shape=MINUTE, H=hurst) for _ in range(40)])
    assert ((table["c1_low"] <= hurst) & (hurst <= table["c1_high"])).mean() >= 0.8
    assert (table["c1_high"] - table["c1_low"]).max() <= 0.12
    assert (
        table["is_valid"].all() and (table["p_surrogate"] < 0.05).mean() <= 0.15 and not table["is_multifractal"].any()
    )


@pytest.mark.slow
def test_multifractal_random_walks_are_called_so():
    np.random.seed(0)
    table = measured([100 * mrw(shape=MINUTE, H=0.7, lam=np.sqrt(0.08), L=MINUTE) for _ in range(40)])
    assert table["is_multifractal"].mean() >= 0.7
    assert table["c2"].mean() == pytest.approx(-0.08, abs=0.025)


@pytest.mark.slow
def test_no_sine_scales_whether_it_lies_in_the_band_or_outside():
    times = np.arange(MINUTE) / 256
    assert not measured([20 * np.sin(2 * np.pi * hertz * times) for hertz in (0.3, 1, 3, 10, 20, 40, 50, 100)])[
        "is_valid"
    ].any()


def test_a_copy_keeps_the_spectrum_and_loses_the_bursts():
    random = np.random.default_rng(0)
    bursts = random.normal(size=4096) * np.repeat(random.exponential(size=64), 64)
    bursts[[0, -1]] = 0
    (copy,) = phase_randomised(bursts, random_phases(1, 4096, random))
    np.testing.assert_allclose(*(np.abs(np.fft.rfft(one))[:-1] for one in (copy, bursts)), atol=0.01)
    assert pd.Series(copy).kurt() < 0.3 < 3 < pd.Series(bursts).kurt()


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_a_known_process_spreads_with_its_exponent(hurst):
    path = known_process(hurst, 2**16, np.random.default_rng(0))
    assert np.std(path[16:] - path[:-16]) == pytest.approx(16**hurst, rel=0.03)


@pytest.mark.slow
def test_the_report_needs_no_cues_and_saves_its_figures_and_tables(cli, save, tmp_path):
    walks = np.random.default_rng(0).normal(size=(256 * 40, 3)).cumsum(axis=0) * [1, 1, 0]
    file = save(Recording(walks, 256, ["=C3", "<b>", "dead"]))
    assert "--config multifractal" in cli("inspect", file, "-o", tmp_path / "report.html", status=2).err
    for _ in range(2):
        done = cli("inspect", file, "--config", "multifractal", "--save", tmp_path / "found")
    assert "2 scale from 2 to 32 Hz" in done.out and "None may be called multifractal" in done.out
    table = pd.read_csv(tmp_path / "found/scaling.csv")
    columns = "file channel c1 c1_low c1_high c2 c2_low c2_high is_valid p_surrogate"
    assert list(table)[:10] == columns.split() and table["channel"].tolist() == ["'=C3", "<b>", "dead"]
    np.testing.assert_allclose(table["c1"], [0.5, 0.5, np.nan], atol=0.06)
    page = (tmp_path / "found/report.html").read_text(encoding="utf-8")
    assert (
        "<b></td>" not in page
        and "p-leaders (p = 2, integration 1) of db3 over 2-32 Hz" in page.partition("Methods")[2]
    )
    assert page.count("<img") == len(list((tmp_path / "found").glob("*.svg"))) == 2
    (tmp_path / "found/diagrams.svg").write_text("my own drawing")
    assert "--overwrite" in cli("inspect", file, "--features", "scaling", "--save", tmp_path / "found", status=2).err
