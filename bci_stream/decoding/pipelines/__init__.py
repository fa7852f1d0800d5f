"""Members that are scikit-learn estimators of whole trials, as people write them for MOABB."""
