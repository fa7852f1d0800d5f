"""The bank: each of the config's classifiers on each of its feature sets."""
