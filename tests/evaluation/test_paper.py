"""What a paper takes from a benchmark: the statistics, the tables, and the record that repeats the run."""

import hashlib
import json
import shlex
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mne.stats import permutation_t_test
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from bci_stream import simulate
from bci_stream.evaluation.statistics import compare, least_holm
from classifiers import make_classifier

CELL = ["features", "classifier", "fusion"]
PLUG_IN = """
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from own_helper import COLUMNS
class Mine(LinearDiscriminantAnalysis):
    def fit(self, X, y):
        return super().fit(X[:, COLUMNS], y)
    def predict_proba(self, X):
        return super().predict_proba(X[:, COLUMNS])
"""


def subjects_with(accuracies):
    """Of 1000 trials each. `accuracies` is (n_subjects, n_cells)."""
    return [
        SimpleNamespace(cells={cell: SimpleNamespace(correct=np.arange(1000) < 1000 * a) for cell, a in enumerate(row)})
        for row in accuracies
    ]


def test_seven_subjects_can_show_a_difference_among_thirty_decoders():
    accuracies = np.random.default_rng(0).normal(0.7, 0.01, (7, 30))
    accuracies[:, 5] += 0.15
    found = compare(subjects_with(accuracies), range(30), 0)
    assert found[5].p_corrected < 0.05 < least_holm(7, 29) == pytest.approx(found[5].p_holm)
    assert sum(one.p_corrected < 0.05 for one in found.values()) == 1


def test_the_corrected_test_is_that_of_mne_and_the_interval_that_of_scipy():
    accuracies = np.round(np.random.default_rng(1).normal([0.7, 0.72, 0.74, 0.7], 0.03, (10, 4)), 3)
    found = compare(subjects_with(accuracies - 1e-6), range(4), 0)
    differences = accuracies[:, 1:] - accuracies[:, :1]
    expected = permutation_t_test(differences, "all", verbose="error")[1]
    np.testing.assert_allclose([one.p_corrected for one in found.values()], expected, atol=0.004)
    assert (found[2].low, found[2].high) == pytest.approx(stats.ttest_1samp(differences[:, 1], 0).confidence_interval())


@pytest.mark.slow
def test_the_tables_follow_from_the_trials_and_the_record_repeats_them(cli, save, tmp_path):
    people = [simulate(14, sfreq=128, seed=seed) for seed in range(2)]
    people = [replace(run, samples=run.data + np.random.default_rng(0).normal(0, 30, run.data.shape)) for run in people]
    files = [save(run, f"sub-{seed}") for seed, run in enumerate(people)]
    options = ["--features", "bandpower", "--classifiers", "slda,knn", "--fusion", "sum,median", "--jobs", 1]
    options += ["--pipelines", "csp-lda", "--reference", "csp-lda", "--no-curve"]
    first, second = tmp_path / "first", tmp_path / "second"
    cli("bench", *files, "-o", first, *options)

    trials, results, summary = (pd.read_csv(first / f"{name}.csv") for name in ("trials", "results", "summary"))
    results, summary = results.set_index(["subject", *CELL]), summary.set_index(CELL)
    for key, own in trials.groupby(["subject", *CELL]):
        assert sorted(own.trial) == list(range(14))
        recomputed = [(own.label == own.predicted).mean(), (own.label == own.predicted_at_peak).mean()]
        recomputed.append(balanced_accuracy_score(own.label, own.predicted))
        written = results.loc[key, ["accuracy", "peak_accuracy", "balanced_accuracy"]]
        assert recomputed == pytest.approx(list(written), abs=1e-5)
    over_subjects = results.groupby(CELL).accuracy.agg(["mean", "std"]).loc[summary.index]
    np.testing.assert_allclose(summary[["mean", "sd"]], over_subjects, atol=1e-5)
    assert summary["mean"].min() < 1
    assert set(pd.read_csv(first / "comparisons.csv").against) == {"csp-lda"}
    assert list(pd.read_csv(first / "learning_curves.csv")) == ["subject", "training_trials", "accuracy"]
    assert f"{100 * summary.loc[('signal', 'csp-lda', 'none'), 'mean']:.1f} \\pm" in (first / "summary.tex").read_text()
    assert "<svg" in (first / "figures/classifiers-by-rule.svg").read_text(encoding="utf-8")

    record = json.loads((first / "record.json").read_text())
    assert [one["sha256"] for one in record["inputs"]] == [
        hashlib.sha256(one.read_bytes()).hexdigest() for one in files
    ]
    cli(*shlex.split(record["command"])[1:-1], second, "--jobs", 1)
    for table in first.glob("*.csv"):
        assert table.read_bytes() == (second / table.name).read_bytes()


def test_an_unknown_reference_is_refused_before_any_work(cli, tmp_path):
    assert "bandpower/slda" in cli("bench", "simulated:1", "-o", tmp_path / "out", "--reference", "slda", status=2).err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_cache_notices_a_change_in_what_a_plug_in_imports(cli, save, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_lab.py").write_text(PLUG_IN)
    options = ["--features", "bandpower", "--classifiers", "own_lab.Mine", "--no-curve", "--jobs", 1]
    file, found = save(simulate(20, sfreq=128), "run"), []
    for columns in ("slice(1)", "slice(None)"):
        (tmp_path / "own_helper.py").write_text(f"COLUMNS = {columns}")
        cli("bench", file, "-o", tmp_path / "out", *options)
        found.append(pd.read_csv(tmp_path / "out/results.csv").accuracy[0])
        del sys.modules["own_lab"], sys.modules["own_helper"]
    assert found[0] < 0.9 < found[1]


@pytest.mark.parametrize("name", ["msq", "lda", "slda", "logreg"])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_linear_classifiers_show_their_weights_as_scikit_learn_does(name, n_classes):
    rows = np.random.default_rng(0).normal(5, [1, 10, 0.1], (60, 3))
    fitted = make_classifier(name).fit(rows, np.arange(60) % n_classes)
    scores = fitted.class_scores(rows)
    expected = np.diff(scores) if n_classes == 2 else scores
    np.testing.assert_allclose(rows @ fitted.coef_.T + fitted.intercept_, expected, atol=1e-9)
