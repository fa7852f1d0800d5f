"""A made-up recording of three brain states."""

import numpy as np

from bci_stream import Event, Recording

SFREQ, SECONDS = 128, 40
STATES = {"awake": (10, 12), "deep sleep": (2, 40), "seizure": (4, 400)}
"""Each one's rhythm in hertz, and its microvolts."""


def night(n_each=4, seed=0):
    random, times = np.random.default_rng(seed), np.arange(SECONDS * SFREQ) / SFREQ
    labels = [str(label) for _ in range(n_each) for label in random.permutation(list(STATES))]
    parts = [
        size * random.uniform(0.8, 1.2, 2) * np.sin(2 * np.pi * rhythm * times)[:, None]
        + random.normal(0, 8, (len(times), 2))
        for rhythm, size in map(STATES.get, labels)
    ]
    events = [Event(number * len(times), label, SECONDS) for number, label in enumerate(labels)]
    return Recording(np.concatenate(parts), SFREQ, ["Fz", "O1"], events)
