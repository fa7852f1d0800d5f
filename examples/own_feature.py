"""Add a feature of your own: any function of a window. It is then computed live just as in training.

In a config file or after `--features`, its name is `own_feature.line_length`, once this folder is on PYTHONPATH.
"""

import numpy as np

from bci_stream import load_config, simulate, train


def line_length(window, sfreq):
    """From microvolts, (n_samples, n_channels), to a value per channel."""
    return np.log(np.abs(np.diff(window, axis=0)).mean(axis=0) * sfreq)


if __name__ == "__main__":
    decoder = train(simulate(24), load_config("default", features=[f"{__name__}.line_length"]))
    later = simulate(20, seed=1)
    decided = decoder.predict(later).by_trial()
    correct = np.mean([decided[number] == cue.label for number, cue in enumerate(later.cues)])
    print(f"{decoder.member_names[0]}: {correct:.0%} correct")
