"""Fit the generic decoder's coefficients to PhysioNet's imagery runs, and write them into the package.

Usage: python scripts/fit_generic.py FOLDER, which holds runs 4, 8 and 12 as S001R04.edf and so on.

A dozen subjects cannot support many numbers, so there are eleven. Each is held near what the literature says: the
effect lies under C3 and C4, is stronger in the mu band than in beta, and fades over a few seconds.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bci_stream.arrays import FloatArray
from bci_stream.decoding.adaptive import generic
from bci_stream.decoding.adaptive.generic import Population
from bci_stream.decoding.adaptive.posterior import targets
from bci_stream.decoding.adaptive.trials import BIN_TIMES, BinnedTrials
from bci_stream.decoding.untrained import generic_model
from bci_stream.features.space import Space
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.study import Study

EXPECTED = Population(
    frequencies=[9.5, 11.5, 14, 18, 22.5, 27],
    band_weights=[1, 1, 0.75, 0.5, 0.5, 0.5],
    centre=[0, 2],
    widths=[1, 1],
    fading=4,
    spread=1,
)
# Standard deviations of the departures from that: six band weights, the centre, and the logarithms of the rest.
LEEWAY = np.array([0.15] * 6 + [0.25] * 2 + [0.15] * 2 + [0.4])
HEADER = """\
# The generic decoder. Written by scripts/fit_generic.py from {n} subjects of the EEG Motor Movement/Imagery Dataset:
# Schalk, McFarland, Hinterberger, Birbaumer and Wolpaw (2004), on PhysioNet (Goldberger et al. 2000), ODC-By 1.0.
"""


class Subject(NamedTuple):
    space: Space
    trials: BinnedTrials


def prepared(runs: Sequence[Recording]) -> Subject:
    """The trials as the generic decoder sees them."""
    model = generic_model(runs[0].sfreq, runs[0].ch_names)
    picked = [run.picked([list(run.ch_names).index(name) for name in model.inputs]) for run in runs]
    study = Study(picked, model.config, start=model)
    everything = np.arange(len(study.trials))
    return Subject(
        Space.of(study.sfreq, study.inputs, study.config), BinnedTrials.of(study.table(everything), everything)
    )


def _departed(steps: FloatArray) -> Population:
    bands, centre, widths, fading = np.split(steps * LEEWAY, [6, 8, 10])
    return Population(
        frequencies=EXPECTED.frequencies,
        spread=EXPECTED.spread,
        band_weights=np.maximum(EXPECTED.band_weights + bands, 0).tolist(),
        centre=(EXPECTED.centre + centre).tolist(),
        widths=(EXPECTED.widths * np.exp(widths)).tolist(),
        fading=EXPECTED.fading * float(np.exp(fading[0])),
    )


def _scores(population: Population, subject: Subject) -> FloatArray:
    weights = population.weights(subject.space)
    assert weights is not None
    return np.asarray(subject.trials.pooled(population.course(BIN_TIMES)) @ weights)


def fit(subjects: Sequence[Subject]) -> Population:
    """Logistic regression on each subject's standardised scores, so that no strong subject dominates."""

    def cost(parameters: FloatArray) -> float:
        population, slope = _departed(parameters[1:]), parameters[0]
        total = 0.5 * float(parameters[1:] @ parameters[1:])
        for subject in subjects:
            scores = _scores(population, subject)
            total += np.logaddexp(0, -slope * targets(subject.trials, 2)[:, 0] * scores / scores.std()).sum()
        return total

    population = _departed(minimize(cost, np.append(1.0, np.zeros(len(LEEWAY))), method="L-BFGS-B", tol=1e-6).x[1:])
    return population.model_copy(
        update={"spread": float(np.concatenate([_scores(population, one) for one in subjects]).std())}
    )


def physionet_subjects(folder: Path) -> list[list[Recording]]:
    paths = sorted(path for run in ("04", "08", "12") for path in folder.glob(f"S???R{run}.edf"))
    names = sorted({path.name[:4] for path in paths})
    return [[read_recording(path) for path in paths if path.name[:4] == name] for name in names]


def main(folder: Path) -> None:
    subjects = [prepared(runs) for runs in physionet_subjects(folder)]
    if not subjects:
        sys.exit(f"{folder} holds no file named like S001R04.edf.")
    lines = [f"{name} = {np.round(value, 3).tolist()}\n" for name, value in fit(subjects).model_dump().items()]
    text = HEADER.format(n=len(subjects)) + "".join(lines)
    Path(generic.__file__).with_name("generic.toml").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
