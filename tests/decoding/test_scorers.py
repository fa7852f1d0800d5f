"""The kernels that evaluate what scikit-learn fitted."""

import copy
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import make_blobs

from bci_stream.decoding.bank.scorers import general_scores, make_scorer, scores_of
from bci_stream.decoding.stored import MisfitError
from classifiers import make_classifier
from classifiers.linear import ShrinkageLDA
from classifiers.registry import BUILT_IN
from tests.decoding.forgeries import FORGERIES


@cache
def fitted(name, n_classes, n_features):
    """Classes of two clusters each, on a coarse grid and with a constant feature, so that distances tie."""
    x, cluster = make_blobs(390, n_features, centers=2 * n_classes, cluster_std=1.5, random_state=1)
    x = x.round()
    x[:, 2:3] = 7
    estimator = make_classifier(name)
    if "n_folds" in estimator.get_params():
        estimator.set_params(n_folds=2)
    return estimator.fit(x[:203], cluster[:203] % n_classes), np.r_[x[150:], 30 * x[:3]]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(("n_classes", "n_features"), [(2, 2), (2, 37), (3, 1), (4, 18)])
def test_a_kernel_gives_its_estimators_own_scores_however_frames_are_grouped(name, n_classes, n_features):
    estimator, rows = fitted(name, n_classes, n_features)
    scorer = make_scorer(estimator, n_features, n_classes)
    assert getattr(scorer, "func", None) is not general_scores
    compiled, own = scores_of(estimator, rows, n_classes), estimator.class_scores(rows)
    np.testing.assert_allclose(compiled, own - own.mean(axis=1, keepdims=True), rtol=1e-8, atol=1e-8)
    singly = np.concatenate([scores_of(estimator, row[None], n_classes) for row in rows])
    assert singly.tobytes() == compiled.tobytes()


def test_a_plug_in_that_derives_from_a_built_in_keeps_its_own_scores():
    class Contrary(ShrinkageLDA):
        def _scores(self, X):
            return -super()._scores(X)

    x, y = make_blobs(40, 3, centers=2, random_state=0)
    assert np.all(scores_of(Contrary().fit(x, y), x, 2).argmax(axis=1) != y)


def numbers_in(holder):
    """The (container, key) of each fitted number and array, at any depth."""
    container = holder if isinstance(holder, list) else vars(holder)
    for key in range(len(holder)) if isinstance(holder, list) else container:
        value = container[key]
        if isinstance(value, list) or hasattr(value, "fit"):
            yield from numbers_in(value)
        elif isinstance(value, np.ndarray | float | int) and np.size(value) and not isinstance(value, bool):
            yield container, key


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=1500)
@given(st.sampled_from(list(BUILT_IN)), FORGERIES, st.data())
@pytest.mark.slow
def test_a_forged_estimator_is_refused_or_its_kernel_stays_within_bounds(name, forge, data):
    estimator, rows = fitted(name, 4, 18)
    estimator = copy.deepcopy(estimator)
    container, key = data.draw(st.sampled_from(list(numbers_in(estimator))))
    container[key] = forge(container[key])
    try:
        scorer = make_scorer(estimator, 18, 4)
    except (ValueError, TypeError):
        return
    guarded = np.full((5, 4), np.nan)
    scorer(rows[:3], guarded[1:4])
    assert np.isfinite(guarded[1:4]).all()
    assert np.isnan(guarded[[0, 4]]).all()


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(("n_features", "n_classes"), [(17, 4), (19, 4), (18, 3)])
def test_an_estimator_of_other_sizes_is_refused(name, n_features, n_classes):
    with pytest.raises(MisfitError):
        make_scorer(fitted(name, 4, 18)[0], n_features, n_classes)
