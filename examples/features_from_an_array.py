"""Compute features from a NumPy array, a chunk at a time, as an amplifier would deliver it.

A random walk has the Hölder exponent 0.5, and summing it once more gives a smoother signal, with 1.5.
"""

import numpy as np

from bci_stream import FeatureExtractor, load_config

SFREQ = 256
walk = np.random.default_rng(0).normal(size=60 * SFREQ).cumsum()
signal = np.column_stack([walk, walk.cumsum() / SFREQ])  # (n_samples, n_channels), in microvolts

config = load_config("multifractal", window=8.0, features=["LP", "bandpower"])
extractor = FeatureExtractor(SFREQ, ["rough", "smooth"], config)
values = np.concatenate([extractor.push(chunk).values for chunk in np.array_split(signal, 100)])

print(f"{len(values)} frames. Their means:")
for name, mean in zip(extractor.feature_names, values.mean(axis=0), strict=True):
    print(f"{name}: {mean:.2f}")
