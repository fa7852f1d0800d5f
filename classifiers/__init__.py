"""The classifier bank of Brodu (2008) as scikit-learn estimators, and the rules that fuse their decisions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from classifiers.fusion import FUSION_RULES, fuse

if TYPE_CHECKING:
    from classifiers.registry import classifier_names, make_classifier

__all__ = ["FUSION_RULES", "classifier_names", "fuse", "make_classifier"]


def __getattr__(name: str) -> Any:
    """The classifiers load on first use, so that fusion needs no scikit-learn."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("classifiers.registry"), name)
