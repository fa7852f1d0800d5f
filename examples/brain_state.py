"""Tell two lasting states apart with the preset `states`, which learns from long annotations and needs no cues.

The two made-up states have the same power spectrum. One is steady and the other comes in bursts, which is the kind
of difference that the multifractal features see.
"""

import numpy as np

from bci_stream import Event, Recording, train

SFREQ, SECONDS = 128, 60
random = np.random.default_rng(0)


def stretch(state):
    noise = random.normal(size=(SECONDS * SFREQ, 1))
    if state == "bursting":
        noise *= np.exp(random.normal(0, 0.8, SECONDS * 16)).repeat(SFREQ // 16)[:, None]
    return noise / noise.std() * random.uniform(10, 40)  # microvolts


def record(states):
    return np.concatenate([stretch(state) for state in states])


states = ["steady", "bursting"] * 8
annotations = [Event(number * SECONDS * SFREQ, state, SECONDS) for number, state in enumerate(states)]
decoder = train(Recording(record(states), SFREQ, ["Cz"], annotations), "states")

decisions, last = decoder.push(record(["steady", "bursting", "steady"])), None  # It changes after 60 and 120 s.
for time, state in zip(decisions.times, decisions.labels, strict=True):
    if state != last:
        print(f"{time:.0f} s: {state}")
        last = state
