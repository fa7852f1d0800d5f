"""The seven rules for combining classifiers (Brodu 2008, section VI).

A decision is a member's probability for one instance; its confidence says how well it does in general.
Each rule maps decisions (n_members, n_rows, n_classes) and positive confidences (n_members, 1, 1) to scores.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.floating[Any]]

_TIE = 1e-9


def _sum(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return np.asarray((confidences * decisions).sum(axis=0) / confidences.sum())


def _product(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return np.exp(_sum(np.log(np.maximum(decisions, 1e-100)), confidences))


def _median(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return np.asarray(np.median(confidences * decisions, axis=0) + _TIE * _sum(decisions, confidences))


def _votes(decisions: FloatArray) -> FloatArray:
    best = decisions == decisions.max(axis=2, keepdims=True)
    return np.asarray(best / best.sum(axis=2, keepdims=True))


def _majority(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    # The sum rule adds less than a vote, so it settles ties and nothing else.
    return np.asarray(_votes(decisions).sum(axis=0) + 0.5 * _sum(decisions, confidences))


def _weighted_majority(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return _sum(_votes(decisions) + _TIE * decisions, confidences)


def _best_member(decisions: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """For each row, the decision of the member that ranks highest by `first`, with ties settled by `second`."""
    chosen = np.where(first == first.max(axis=0), second, -np.inf).argmax(axis=0)
    return np.asarray(np.take_along_axis(decisions, chosen[None], axis=0)[0])


def _max_decision(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return _best_member(decisions, decisions.max(axis=2, keepdims=True), confidences)


def _max_confidence(decisions: FloatArray, confidences: FloatArray) -> FloatArray:
    return _best_member(decisions, confidences, decisions.max(axis=2, keepdims=True))


_RULES: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "sum": _sum,
    "product": _product,
    "median": _median,
    "majority": _majority,
    "weighted-majority": _weighted_majority,
    "max-decision": _max_decision,
    "max-confidence": _max_confidence,
}
FUSION_RULES = tuple(_RULES)
"""The names of the seven rules, from "sum" to "max-confidence"."""


def fuse(decisions: ArrayLike, confidences: ArrayLike, rule: str = "sum") -> FloatArray:
    """Fuse several classifiers' probabilities into one.

    Args:
        decisions: The members' probabilities, `(n_members, n_rows, n_classes)`.
        confidences: `(n_members,)`, each 0 or more. A member with 0 abstains, unless all do: then they count alike.
        rule: One of `FUSION_RULES`.

    Returns:
        `(n_rows, n_classes)`. Each row sums to 1.

    Raises:
        ValueError: If the rule is unknown, the shapes do not fit, or a confidence is negative.
    """
    if rule not in _RULES:
        raise ValueError(f"There is no fusion rule {rule}. Use one of {', '.join(_RULES)}.")
    members = np.asarray(decisions, float)
    weights = np.asarray(confidences, float)
    if members.ndim != 3 or weights.shape != members.shape[:1] or not (lowest := weights.min()) >= 0:
        raise ValueError("Give decisions as (n_members, n_rows, n_classes), and each member a confidence of 0 or more.")
    if lowest == 0:
        members, weights = (members[weights > 0], weights[weights > 0]) if weights.any() else (members, weights + 1)
    scores = members[0] if len(members) == 1 else _RULES[rule](members, weights[:, None, None])
    return np.asarray(scores / scores.sum(axis=1, keepdims=True))
