"""The classifier bank of Brodu (2008) as scikit-learn estimators, and the rules that fuse their decisions."""

from classifiers.fusion import FUSION_RULES, fuse
from classifiers.registry import classifier_names, make_classifier

__all__ = ["FUSION_RULES", "classifier_names", "fuse", "make_classifier"]
