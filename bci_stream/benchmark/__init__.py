"""The offline grid of features, classifiers and fusion rules: its metrics and its report."""
