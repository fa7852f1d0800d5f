"""Compare feature sets in a scikit-learn pipeline, on trials in an array."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bci_stream import TrialFeatures, simulate

recording = simulate(40)
length = round(4 * recording.sfreq)
# (n_trials, n_channels, n_samples), in microvolts. MNE Epochs serve as well.
trials = np.array([recording.read(cue.sample, cue.sample + length).T for cue in recording.cues])
labels = [cue.label for cue in recording.cues]

for name in ("bandpower", "cumulants", "HM"):
    features = TrialFeatures(recording.sfreq, recording.ch_names, features=[name])
    pipeline = make_pipeline(features, StandardScaler(), LogisticRegression())
    print(f"{name}: {cross_val_score(pipeline, trials, labels, cv=4).mean():.0%} correct")
