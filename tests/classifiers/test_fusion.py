from typing import get_args

import numpy as np
import pytest

from bci_stream.config import FusionRule
from classifiers import FUSION_RULES, fuse


def fused(first_class, confidences, rule):
    """The fused probability of the first of two classes."""
    return fuse([[[p, 1 - p]] for p in first_class], confidences, rule)[0, 0]


def test_the_config_knows_the_same_seven_rules():
    assert get_args(FusionRule) == FUSION_RULES
    assert len(FUSION_RULES) == 7


def test_each_rule_on_a_case_worked_by_hand():
    decisions, confidences = [0.9, 0.4, 0.3], [0.2, 0.3, 0.5]
    first, second = 0.9**0.2 * 0.4**0.3 * 0.3**0.5, 0.1**0.2 * 0.6**0.3 * 0.7**0.5
    expected = {
        "sum": 0.45,
        "product": first / (first + second),
        "median": 0.15 / (0.15 + 0.18),
        "majority": (1 + 0.45 / 2) / 3.5,
        "weighted-majority": 0.2,
        "max-decision": 0.9,
        "max-confidence": 0.3,
    }
    assert {rule: fused(decisions, confidences, rule) for rule in FUSION_RULES} == pytest.approx(expected)


def test_ties_are_broken_as_in_the_paper():
    assert fused([0.9, 0.4], [0.5, 0.5], "majority") > 0.5
    assert fused([0.9, 0.4], [0.1, 0.9], "majority") < 0.5
    assert fused([0.51, 0.51, 0.0], [0.1, 0.1, 1], "majority") > 0.5
    assert fused([0.75, 0.25], [0.5, 0.6], "max-decision") == 0.25
    assert fused([0.6, 0.1], [0.5, 0.5], "max-confidence") == pytest.approx(0.1)
    assert fused([0.6, 0.1], [0.5, 0.5], "weighted-majority") < 0.5


@pytest.mark.parametrize("rule", FUSION_RULES)
def test_members_without_confidence_abstain(rule):
    assert fused([0.7, 0.0, 0.01], [0.4, 0, 0], rule) == pytest.approx(0.7)
    decisions = np.random.default_rng(0).dirichlet(np.ones(4), (3, 5))
    np.testing.assert_allclose(fuse(decisions, [0, 0, 0], rule), fuse(decisions, [1, 1, 1], rule))
    np.testing.assert_allclose(fuse(decisions, [1, 2, 3], rule).sum(axis=1), 1)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="no fusion rule mean"):
        fused([0.5], [1], "mean")
    with pytest.raises(ValueError, match="confidence of 0 or more"):
        fused([0.5, 0.5], [1, np.nan], "sum")
