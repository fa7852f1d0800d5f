"""One contract for all classifiers, and what sets each apart."""

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import make_blobs, make_circles
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from classifiers import classifier_names, make_classifier, svm
from classifiers.base import trial_folds
from classifiers.neighbours import kolmogorov_distances

PAPER = ["msq", "lda", "mlp", "ml", "vb", "nne", "nnks", "svml", "svmg", "svmp", "svms"]
every_classifier = pytest.mark.parametrize("name", [*PAPER, "slda", "logreg", "svm", "gmm", "knn"])


def blobs(n_classes, n_rows=120, seed=0):
    centres = np.linspace(0, 2, 4) + 2 * np.arange(n_classes)[:, None]
    return make_blobs(n_rows, centers=centres, cluster_std=0.7, random_state=seed)


def test_the_bank_has_the_papers_names():
    assert classifier_names()[:13] == [*PAPER, "slda", "logreg"]


@every_classifier
@pytest.mark.slow
def test_scikit_learns_checks_pass(name):
    estimator = make_classifier(name)
    if "n_folds" in estimator.get_params():
        estimator.set_params(n_folds=2)
    check_estimator(estimator, on_skip=None)


@every_classifier
@pytest.mark.parametrize("n_classes", [2, 4])
def test_classes_are_learned_despite_a_constant_feature(name, n_classes):
    labels = np.array(["w", "x", "y", "z"])
    (train, y), (test, truth) = blobs(n_classes), blobs(n_classes, seed=1)
    estimator = make_classifier(name).fit(np.c_[train, np.full(120, 7.0)], labels[y])
    probabilities = estimator.predict_proba(np.c_[test, np.full(120, 7.0)])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    # Least squares is known to mask the middle ones of classes that lie on a line.
    assert np.mean(probabilities.argmax(axis=1) == truth) > (0.45 if (name, n_classes) == ("msq", 4) else 0.85)


@every_classifier
def test_nothing_to_learn_from_gives_finite_probabilities_and_one_class_an_error(name):
    estimator = make_classifier(name).fit(np.ones((12, 3)), [0, 1] * 6)
    np.testing.assert_allclose(estimator.predict_proba(np.ones((2, 3))).sum(axis=1), 1)
    with pytest.raises(ValueError, match="one class"):
        estimator.fit(np.eye(4), [1] * 4)


@pytest.mark.parametrize("name", ["ml", "vb", "nne", "svmg", "svmp", "svm", "gmm", "knn"])
def test_the_non_linear_ones_learn_a_ring(name):
    train, test = (make_circles(200, noise=0.08, factor=0.4, random_state=seed) for seed in (0, 1))
    assert make_classifier(name).fit(*train).score(*test) > 0.95


@pytest.mark.slow
def test_the_perceptron_learns_what_no_line_separates():
    x = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    y = x[:, 0] * x[:, 1] > 0
    assert make_classifier("mlp", learning_rate=1.0, n_steps=1500, n_folds=3).fit(x, y).score(x, y) > 0.9


def test_msq_is_the_sign_of_the_least_squares_solution():
    x, y = make_blobs(80, 3, centers=2, cluster_std=6, random_state=0)
    design = np.c_[x, np.ones(80)]
    expected = design @ np.linalg.lstsq(design, 2.0 * y - 1)[0] > 0
    np.testing.assert_array_equal(make_classifier("msq").fit(x, y).predict(x), expected)


def test_lda_cuts_where_the_gaussians_intersect_not_midway():
    unit = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    estimator = make_classifier("lda").fit(np.r_[unit, 6 + 3 * unit][:, None], np.repeat([0, 1], 500))
    # N(0, 1) and N(6, 9) cross where 8 x² + 12 x = 36 + 18 ln 3.
    crossing = max(np.roots([8, 12, -36 - 18 * np.log(3)]))
    assert estimator.predict([[crossing - 0.02], [crossing + 0.02]]).tolist() == [0, 1]


def test_ml_and_slda_agree_with_scikit_learns_discriminants():
    x, y = make_blobs(900, 4, centers=3, cluster_std=[4, 6, 8], random_state=0)
    quadratic = QuadraticDiscriminantAnalysis().fit(x, y).predict_proba(x)
    np.testing.assert_allclose(make_classifier("ml").fit(x, y).predict_proba(x), quadratic, atol=0.01)
    linear = LinearDiscriminantAnalysis(solver="lsqr").fit(x, y).predict_proba(x)
    np.testing.assert_allclose(make_classifier("slda", shrinkage=0).fit(x, y).predict_proba(x), linear, atol=1e-4)


@pytest.mark.parametrize("n_clusters", [1, 2, 4])
def test_gmm_finds_how_many_clusters_a_class_has(n_clusters):
    angles = np.arange(2 * n_clusters) * np.pi / n_clusters
    x, cluster = make_blobs(600, centers=6 * np.c_[np.cos(angles), np.sin(angles)], cluster_std=0.6, random_state=0)
    estimator = make_classifier("gmm").fit(x[:400], cluster[:400] % 2)
    assert [density.n_components for density in estimator.densities_] == [n_clusters] * 2
    assert estimator.score(x[400:], cluster[400:] % 2) > 0.98


def trials_of_frames(n_trials, seed):
    """105 features, of which 20 tell the class. A trial's 16 rows are nearly the same, as frames are."""
    random = np.random.default_rng(seed)
    labels, groups = np.arange(n_trials) % 2, np.repeat(np.arange(n_trials), 16)
    trials = random.normal(size=(n_trials, 105)) + random.normal(size=(n_trials, 1))
    trials[:, :20] += np.outer(labels, np.tile([0.9, -0.9], 10))
    return trials[groups] + 0.3 * random.normal(size=(len(groups), 105)), labels[groups], groups


@pytest.mark.parametrize(
    ("name", "parameters"), [("gmm", {}), ("knn", {}), ("svm", {}), ("vb", {}), ("lda", {"shrinkage": "auto"})]
)
def test_more_features_than_trials_are_no_obstacle(name, parameters):
    estimator = make_classifier(name, **parameters).fit(*trials_of_frames(30, 0))
    assert estimator.score(*trials_of_frames(400, 1)[:2]) > 0.75


@pytest.mark.parametrize("name", ["gmm", "vb", "svm"])
def test_repeating_a_trials_rows_adds_no_knowledge(name):
    x, y = make_blobs(40, 3, centers=2, cluster_std=6, random_state=0)
    groups = np.repeat(np.arange(40), 8)
    once, repeated = make_classifier(name).fit(x, y), make_classifier(name).fit(x[groups], y[groups], groups)
    np.testing.assert_allclose(repeated.predict_proba(x), once.predict_proba(x), atol=0.02)


@pytest.mark.parametrize("most_precomputed", [0, 6000])
def test_svm_is_scikit_learns_on_standardised_features(monkeypatch, most_precomputed):
    monkeypatch.setattr(svm, "_MOST_PRECOMPUTED", most_precomputed)
    x, y = make_blobs(80, 4, centers=2, cluster_std=8, random_state=0)
    expected = make_pipeline(StandardScaler(), SVC(C=10, gamma=0.5 / 4)).fit(x, y).decision_function(x)
    np.testing.assert_allclose(make_classifier("svm").fit(x, y).class_scores(x)[:, 1], expected, atol=1e-2)


def test_the_kolmogorov_smirnov_distance_is_scipys():
    rows = np.sort(np.random.default_rng(0).normal(size=(12, 15)).round(1) + np.arange(12)[:, None] // 3, axis=1)
    expected = [[stats.ks_2samp(a, b, method="asymp").statistic for b in rows] for a in rows]
    np.testing.assert_allclose(kolmogorov_distances(rows, rows), expected)


def test_folds_keep_trials_whole_and_hold_every_class():
    groups = np.repeat(np.arange(14), np.arange(14) % 3 + 1)
    y = (groups >= 9).astype(int)
    folds = trial_folds(y, groups, 10)
    assert len(folds) == 5
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(y)))
    for train, test in folds:
        assert not set(groups[train]) & set(groups[test])
        assert set(y[test]) == {0, 1}


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("nope", {}, "There is no classifier nope"),
        ("nope.Thing", {}, "cannot be imported"),
        ("os.getcwd", {}, "not a scikit-learn classifier"),
        ("sklearn.linear_model.Ridge", {}, "not a scikit-learn classifier"),
        ("slda", {"depth": 2}, "does not take its parameters"),
    ],
)
def test_a_bad_name_or_parameter_is_explained(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        make_classifier(name, **parameters)
