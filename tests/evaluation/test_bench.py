import csv
import ctypes
import html
import re
import shlex
import sys
from dataclasses import replace

import numpy as np
import pytest
from distributed import LocalCluster
from scipy import stats

from bci_stream import BciStreamError, Decoder, simulate, train
from bci_stream.evaluation import subjects, validation
from bci_stream.evaluation.grid import group_by_subject
from bci_stream.evaluation.statistics import holm
from classifiers import FUSION_RULES, classifier_names

SMALL = ["--features", "bandpower,cumulants", "--classifiers", "slda,nne", "--no-curve"]


def results(folder, name="results"):
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def runs(save):
    return [save(simulate(12, seed=seed), f"run{seed}") for seed in range(2)]


@pytest.mark.slow
def test_the_grid_the_report_and_the_command_that_takes_the_winner_live(cli, runs, tmp_path, monkeypatch):
    cli("bench", *runs, "-o", tmp_path / "out", "--jobs", 1, *SMALL)
    rows = results(tmp_path / "out")
    assert list(rows[0])[:8] == [
        "subject",
        "features",
        "classifier",
        "fusion",
        "accuracy",
        "peak_accuracy",
        "kappa",
        "mutual_information",
    ]
    assert len(rows) == 4 + 7 * 5
    assert {row["fusion"] for row in rows} == {"none", *FUSION_RULES}
    assert {(row["split"], row["n_trials"]) for row in rows} == {("each of 2 runs left out", "24")}
    assert all(0.5 < float(row["accuracy"]) <= float(row["peak_accuracy"]) <= 1 for row in rows)

    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert len(re.findall('src="data:image/png', page)) == page.count("src=") == 8
    monkeypatch.chdir(tmp_path)
    words = shlex.split(html.unescape(re.search(r"bci-stream (train .*)", page)[1]))
    printed = cli(*words).out
    assert re.search(rf"fused +{max(float(row['accuracy']) for row in rows):.1%}", printed)
    assert Decoder.load(words[words.index("-o") + 1]).classes == ["left", "right"]


@pytest.mark.slow
def test_hits_are_reported_and_drawn_against_false_commands(cli, save, tmp_path):
    files = [save(simulate(30, seed=seed), f"run{seed}") for seed in range(2)]
    options = ["--features", "bandpower", "--classifiers", "slda", "--jobs", 1]
    assert "false commands per minute" in cli("bench", *files, "-o", tmp_path, *options).out
    own, *swept = csv.DictReader((tmp_path / "commands.csv").read_text().splitlines())
    assert (own["budget"], own["hits"]) == ("config", results(tmp_path)[0]["command_accuracy"])
    assert min(float(row["hits"]) for row in swept) > 0.8
    assert float(swept[0]["false_per_minute"]) < float(swept[-1]["false_per_minute"])
    assert float(swept[0]["delay"]) > float(swept[-1]["delay"])
    assert 'alt="Hits and wrong commands' in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_with_shuffled_labels_every_combination_falls_to_chance(cli, save, tmp_path):
    random, files = np.random.default_rng(0), []
    for seed, n_trials in enumerate((30, 200)):
        run = simulate(n_trials, sfreq=128, seed=seed)
        labels = random.permutation([event.label for event in run.events])
        files.append(
            save(
                replace(run, events=[replace(e, label=str(to)) for e, to in zip(run.events, labels, strict=True)]), seed
            )
        )
    parameters = "".join(
        f"[parameters.{name}]\nn_folds = 2\n"
        for name in classifier_names()
        if name.startswith(("svm", "mlp")) and name != "svm"
    )
    (tmp_path / "quick.toml").write_text(f'base = "default"\nhop = 0.5\n[training]\nframes_per_trial = 2\n{parameters}')
    options = ["--config", tmp_path / "quick.toml", "--classifiers", ",".join(classifier_names()), "--jobs", 1]
    options += ["--no-curve"]
    cli("bench", files[0], "--test", files[1], "-o", tmp_path / "out", *options)
    accuracies = np.array([float(row["accuracy"]) for row in results(tmp_path / "out")])
    assert len(accuracies) == 3 * 16 + 7 * (16 + 3 + 1)
    assert np.abs(accuracies - 0.5).max() < 3.5 * (0.25 / 200) ** 0.5


@pytest.mark.slow
def test_cross_validation_leaks_nothing_through_learned_filters(cli, save, tmp_path):
    run = simulate(40, sfreq=128)
    noise = replace(
        run, samples=np.random.default_rng(0).normal(size=(run.n_samples, 32)), ch_names=list(map(str, range(32)))
    )
    (tmp_path / "csp.toml").write_text('base = "default"\nhop = 0.25\n[training]\nspatial_filters = 6')
    cli(
        "bench",
        save(noise),
        "-o",
        tmp_path / "out",
        "--config",
        tmp_path / "csp.toml",
        "--classifiers",
        "slda",
        "--jobs",
        1,
    )
    assert max(float(row["accuracy"]) for row in results(tmp_path / "out")) < 0.73


@pytest.mark.slow
def test_an_interrupted_grid_resumes_with_the_same_results(cli, runs, tmp_path, monkeypatch):
    cli("bench", *runs, "-o", tmp_path / "whole", "--jobs", 1, *SMALL)
    calls, run_job = [], validation.run_job

    def counted(job):
        calls.append(job.key)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run_job(job)

    monkeypatch.setattr(validation, "run_job", counted)
    assert "To resume, run the same" in cli("bench", *runs, "-o", tmp_path / "out", "--jobs", 1, *SMALL, status=130).err
    cli("bench", *runs, "-o", tmp_path / "out", "--jobs", 1, *SMALL)
    assert len(calls) == 8 + 1
    assert results(tmp_path / "out") == results(tmp_path / "whole")
    cli("bench", *runs, "-o", tmp_path / "out", "--jobs", 1, *SMALL, "--events", "left=right,right=left")
    assert len(calls) == 9 + 8


@pytest.mark.slow
def test_a_failing_classifier_or_subject_loses_nothing_else(cli, save, tmp_path):
    files = [save(simulate(n_trials), f"sub-{n_trials}") for n_trials in (2, 12)]
    failing = "sklearn.naive_bayes.MultinomialNB"  # It refuses negative features.
    err = cli(
        "bench", *files, "-o", tmp_path, "--features", "bandpower", "--classifiers", f"slda,{failing}", "--jobs", 1
    ).err
    rows = results(tmp_path)
    assert [(row["subject"], row["classifier"]) for row in rows if not row["error"]] == [("sub-12", "slda")]
    assert "Negative values" in rows[1]["error"]
    assert "Subject sub-2 is left out" in err
    assert "What failed" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def cluster(pool):
    if pool == "joblib":
        yield None
        return
    if sys.platform == "win32" and hasattr(ctypes.WinDLL("ntdll"), "wine_get_version"):
        pytest.skip("Dask waits for ever for the coarse ticks of Windows' clock, which Wine does not have")
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
    ) as running:
        yield running


@pytest.mark.parametrize("pool", ["joblib", "dask"])
@pytest.mark.slow
def test_joblib_and_dask_give_the_results_of_one_process(cli, save, pool, cluster, tmp_path, monkeypatch):
    """With one subject the workers share its fits. With many they read whole subjects, and their warnings arrive."""
    monkeypatch.chdir(tmp_path)
    people = [simulate(8, sfreq=128, seed=seed).scaled(np.array([seed, *[1] * 7])) for seed in range(2)]
    files = [save(run, f"sub-{seed}").name for seed, run in enumerate(people)]
    options = ["--features", "bandpower", "--classifiers", "slda,lda", "--fusion", "sum", "--no-curve"]
    cli("bench", *files, "-o", "one", "--jobs", 1, *options)
    options += ["--scheduler", cluster.scheduler_address] if cluster else ["--jobs", 2]
    cli("bench", files[1], "-o", "shared", *options)
    assert results(tmp_path / "shared") == results(tmp_path / "one")[3:]
    assert cluster is None or cluster.scheduler.n_tasks >= 8
    monkeypatch.setattr(subjects, "SubjectData", None)  # Only in this process.
    assert "Subject sub-0: Channel Fp1 is flat" in cli("bench", *files, "-o", pool, *options).err
    assert results(tmp_path / pool) == results(tmp_path / "one")


@pytest.mark.slow
def test_each_subject_is_decoded_from_the_others_alone(cli, save, tmp_path):
    people = [simulate(12, sfreq=128, seed=seed) for seed in range(6)]
    people = [replace(run, samples=run.data + np.random.default_rng(0).normal(0, 12, run.data.shape)) for run in people]
    files = [save(run, f"sub-{seed}") for seed, run in enumerate(people)]
    options = ["--features", "bandpower,HP", "--classifiers", "slda", "--fusion", "sum", "--jobs", 1]
    # The peak of plain leaders is a weak feature, which gives the test differences to rank.
    (tmp_path / "weak.toml").write_text("[wavelet]\np = inf\nintegration = 0\nintervals = 1")
    options += ["--config", tmp_path / "weak.toml"]
    cli("bench", *files, "-o", tmp_path, "--split", "subjects", "--no-curve", *options)
    rows = results(tmp_path)
    assert {row["split"] for row in rows} == {"a decoder trained on 60 trials of other subjects"}
    power, peak, fused = (np.array([float(row["accuracy"]) for row in rows[first::3]]) for first in range(3))
    assert power.mean() > 0.9
    compared = {row["features"]: row for row in results(tmp_path, "comparisons")}
    gains = np.round(12 * (peak - fused))
    assert float(compared["HP"]["p_value"]) == pytest.approx(stats.wilcoxon(gains[gains != 0]).pvalue, rel=1e-4)
    assert "Each subject&#39;s accuracy" in (tmp_path / "report.html").read_text(encoding="utf-8")
    mirrored = replace(people[1], ch_names=[name.translate(str.maketrans("34", "43")) for name in people[1].ch_names])
    cli("bench", files[0], save(mirrored, "sub-m"), "-o", tmp_path, "--split", "subjects", *options)
    assert all(float(row["accuracy"]) < 0.3 for row in results(tmp_path)[::3])
    assert "two subjects" in cli("bench", files[0], "-o", tmp_path, "--split", "subjects", status=2).err


def test_holms_correction():
    np.testing.assert_allclose(holm(np.array([0.04, 0.005, 0.03, 0.01, 0.6])), [0.09, 0.025, 0.09, 0.04, 0.6])


@pytest.mark.slow
def test_the_configs_cell_and_its_learning_curve_are_what_train_gives(cli, save, tmp_path):
    noise = np.random.default_rng(0).normal(0, 25, (10**5, 8))
    first, second = (simulate(size, sfreq=128, seed=size) for size in (26, 60))
    first, second = (replace(run, samples=run.data + noise[: run.n_samples]) for run in (first, second))
    options = ["--classifiers", "slda", "--fusion", "sum", "--jobs", 1]
    cli("bench", save(first, "first"), "--test", save(second, "second"), "-o", tmp_path, *options)
    curve = {int(row["training_trials"]): float(row["accuracy"]) for row in results(tmp_path, "learning_curves")}
    assert list(curve) == [0, 10, 20, 26]
    for size, decoder in ((0, Decoder.generic(128, first.ch_names)), (26, train(first))):
        final = decoder.predict(second).by_trial()
        expected = np.mean([final[trial] == cue.label for trial, cue in enumerate(second.cues)])
        assert 1 > curve[size] == pytest.approx(expected, abs=0.04 if size == 0 else 1e-5)
    assert {row["test"] for row in results(tmp_path, "comparisons")} == {"McNemar over trials"}


@pytest.mark.slow
def test_markup_and_formulas_in_names_stay_plain_text(cli, save, tmp_path):
    run = replace(simulate(12).picked([3, 5]), ch_names=["<i>$x^$", "=1+1"])
    events = ["--events", "left=<script>alert(1)</script>,right=@SUM(1)"]
    cli("bench", save(run, "=cmd<b>" if tmp_path.drive == "" else "=cmd"), "-o", tmp_path, "--jobs", 1, *SMALL, *events)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert "cmd<b>" not in page
    assert results(tmp_path)[0]["subject"].startswith("'=cmd")


def test_files_are_grouped_by_subject():
    files = ["d/B0101T.mat", "d/B0102T.mat", "d/B0301T.mat"]
    assert group_by_subject(files, ["B0104E.mat"], None) == {"B01": (files[:2], ["B0104E.mat"]), "B03": (files[2:], [])}
    assert list(group_by_subject(["S001R04.edf", "S002R04.edf", "sub-x_run-1.xdf"], [], None)) == [
        "S001",
        "S002",
        "sub-x",
    ]
    assert list(group_by_subject(["ann/1.edf", "bo/1.edf"], [], r"(\w+)/")) == ["ann", "bo"]
    assert list(group_by_subject(["monday.edf", "tuesday.edf"], [], None)) == ["monday"]
    with pytest.raises(BciStreamError, match="nothing to train on"):
        group_by_subject(["S001R04.edf"], ["S002R04.edf"], None)


@pytest.mark.slow
def test_the_best_column_of_the_papers_table_is_reproduced(cli, data, tmp_path):
    options = ["--labels", data / "bci2-iii/y_test.mat", "--config", "brodu-table1", "--features", "HM", "--jobs", 1]
    cli("bench", data / "bci2-iii/BCIcomp2dataset3.mat", "-o", tmp_path, *options)
    rows = results(tmp_path)
    assert len({(row["features"], row["classifier"]) for row in rows}) == len(rows) == 11
    assert max(float(row["peak_accuracy"]) for row in rows) >= 0.814
