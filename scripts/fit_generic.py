"""Fit the generic decoder's coefficients to PhysioNet's and Peterson's subjects, and write them into the package.

Usage: python scripts/fit_generic.py DATA_FOLDER. docs/results.md says what the folder holds.

Twenty subjects cannot support many numbers. The lateral part has eleven, each held near what the literature says: the
effect lies under C3 and C4, is stronger in the mu band than in beta, and fades over a few seconds. The bilateral part
is a linear discriminant on a few areas' means. What differs between people counts as noise, so it keeps what they
share. A switch's weights are a discriminant of the same kind, on a finer grid and on single frames.
"""

import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize

from bci_stream.arrays import FloatArray
from bci_stream.decoding import generic
from bci_stream.decoding.adaptive.trials import BIN_TIMES, BinnedTrials
from bci_stream.decoding.commands.rest import ONSET
from bci_stream.decoding.generic import HANDS, KINDS, Population, area_means, grid_means
from bci_stream.decoding.model import generic_model
from bci_stream.decoding.table import FrameTable
from bci_stream.features.recentring import RECENTRED
from bci_stream.features.space import Space
from bci_stream.recordings.reading import read_recording
from bci_stream.signals.cues import REST
from bci_stream.training.subject_data import SubjectData

EXPECTED = Population(band_weights=[1, 1, 0.75, 0.5, 0.5, 0.5], centre=(0, 2), widths=(0.65, 0.65), fading=4, spread=1)
# Standard deviations of the departures from that: six band weights, the centre, and the logarithms of the rest.
LEEWAY = np.array([0.15] * 6 + [0.1] * 2 + [0.05] * 2 + [0.1])
RIDGE, BETWEEN = 1.0, 1.0
"""Of the noise within a subject: what is added to each variance, and how much differences between people count."""
HEADER = """\
# The generic decoder. Written by scripts/fit_generic.py from {n} subjects of two data sets:
# the EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; on PhysioNet, Goldberger et al. 2000; ODC-By 1.0), and
# Peterson, Galván, Hernández and Spies (2020; OpenNeuro ds003810; CC0).
"""


class Run(NamedTuple):
    """Its trials as the generic decoder sees them."""

    data_set: str
    subject: str
    space: Space
    trials: BinnedTrials
    labels: np.ndarray
    against_rest: list[tuple[FloatArray, FloatArray]]
    """For each hand: the covariance of the grid means at rest, and their change in imagery."""


def prepared(path: Path) -> Run:
    logging.disable(logging.WARNING)
    run = read_recording(path, events={"T0": REST, "OVTK_GDF_Tongue": REST})
    model = generic_model(run.sfreq, run.ch_names)
    study = SubjectData([run.picked([list(run.ch_names).index(name) for name in model.inputs])], model.config)
    everything = np.arange(len(study.trials))
    trials = BinnedTrials.of(table := study.table(everything), everything)
    space, data_set = Space.of(run.sfreq, study.inputs, study.config), path.parent.name.split("-")[0]
    labels = np.array(study.classes)[trials.labels]
    return Run(data_set, subject_of(path), space, trials, labels, list(_against_rest(table, space)))


def _against_rest(table: FrameTable, space: Space) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Averaged over a second, as a command needs. The left hand is mirrored."""
    begun = (table.trial >= 0) & (table.frames.samples - table.frames.cues > ONSET * table.sfreq) & ~table.rejected
    for hand in (label for label in HANDS if label in table.classes):
        means = table.frames.sets[RECENTRED] @ grid_means(space, mirrored=hand == "left")
        means = uniform_filter1d(means, round(table.sfreq / table.hop), axis=0)
        resting = means[table.at_rest & ~table.rejected]
        imagining = means[begun & (table.labels[table.trial] == table.classes.index(hand))]
        yield np.cov(resting.T), imagining.mean(axis=0) - resting.mean(axis=0)


def subject_of(path: Path) -> str:
    return path.stem.replace("R", "_").split("_")[0]


def all_runs(folder: Path) -> list[Run]:
    """PhysioNet's runs of real movement count too. Its first two runs hold no trial."""
    paths = [path for path in folder.glob("physionet-mi*/S???R??.edf") if int(path.stem[-2:]) > 2]
    return list(Parallel(-1)(map(delayed(prepared), sorted([*paths, *folder.glob("peterson-mi/S??_run?.edf")]))))


def _departed(steps: FloatArray) -> Population:
    bands, centre, widths, fading = np.split(steps * LEEWAY, [6, 8, 10])
    return Population(
        spread=EXPECTED.spread,
        band_weights=np.maximum(EXPECTED.band_weights + bands, 0).tolist(),
        centre=(EXPECTED.centre + centre).tolist(),
        widths=(EXPECTED.widths * np.exp(widths)).tolist(),
        fading=EXPECTED.fading * float(np.exp(fading[0])),
    )


def fit_lateral(runs: Sequence[Run]) -> tuple[Population, float]:
    """Logistic regression on each run's standardised scores, so that no strong subject dominates.

    Also returns by how much a hand shifts the score.
    """
    runs = [run for run in runs if set(HANDS) <= set(run.labels)]
    sides = [(run.labels == "left").astype(float) - (run.labels == "right") for run in runs]

    def scores(population: Population) -> list[FloatArray]:
        """Positive where they are right."""
        weights = {space: population.lateral(space) for space in {run.space for run in runs}}
        course, found = population.course(BIN_TIMES), []
        for run, side in zip(runs, sides, strict=True):
            shares = run.trials.counts * course
            found.append((side * np.average(run.trials.means @ weights[run.space], 1, shares))[side != 0])
        return found

    def cost(parameters: FloatArray) -> float:
        standardised = np.concatenate([own / np.sqrt(np.mean(own**2)) for own in scores(_departed(parameters[1:]))])
        return float(0.5 * parameters[1:] @ parameters[1:] + np.logaddexp(0, -parameters[0] * standardised).sum())

    population = _departed(minimize(cost, np.append(1.0, np.zeros(len(LEEWAY))), method="L-BFGS-B", tol=1e-5).x[1:])
    spread = float(np.sqrt(np.mean((found := np.concatenate(scores(population))) ** 2)))
    return population.model_copy(update={"spread": spread}), float(found.mean()) / spread


def _effects(runs: Sequence[Run], course: FloatArray) -> tuple[FloatArray, dict[int, FloatArray]]:
    """One subject's covariance of the area means within a class, and their change from rest for each of KINDS."""
    residuals = []
    changes: dict[int, list[FloatArray]] = {}
    for run in runs:
        areas = run.trials.pooled(course) @ area_means(run.space)
        means = {label: areas[run.labels == label].mean(axis=0) for label in np.unique(run.labels)}
        residuals.append(areas - [means[label] for label in run.labels])
        for label in sorted(means.keys() - {REST}):
            changes.setdefault(KINDS[label], []).append(means[label] - means[REST])
    return np.cov(np.concatenate(residuals).T), {kind: np.mean(found, axis=0) for kind, found in changes.items()}


def fit_switch(runs: Sequence[Run]) -> FloatArray:
    """(6, n_places + 1). Subjects and data sets count as they do in `fit`."""
    found: dict[str, dict[str, list[tuple[FloatArray, FloatArray]]]] = {}
    for run in runs:
        for moments in run.against_rest:
            found.setdefault(run.data_set, {}).setdefault(run.subject, []).append(moments)
    noises, means = [], []
    for subjects in found.values():
        scatters, changes = (
            np.array([np.mean([moments[part] for moments in own], axis=0) for own in subjects.values()])
            for part in range(2)
        )
        sizes = np.trace(scatters, axis1=1, axis2=2)[:, None] / scatters.shape[1]
        noises.append(np.mean(scatters / sizes[:, None], axis=0) + BETWEEN * np.cov((changes / np.sqrt(sizes)).T))
        means.append(np.mean(changes / np.sqrt(sizes), axis=0))
    weights = np.linalg.solve(np.mean(noises, axis=0) + RIDGE * np.eye(len(means[0])), np.mean(means, axis=0))
    return np.asarray(weights / np.abs(weights).max()).reshape(6, -1)


def fit(runs: Sequence[Run]) -> Population:
    """Subjects count in units of their own scatter. The data sets count alike, as labs differ more than people."""
    population, shift = fit_lateral(runs)
    course = np.maximum.accumulate(population.course(BIN_TIMES))
    subjects = sorted({run.subject for run in runs})
    scatters, changes = zip(*(_effects([r for r in runs if r.subject == one], course) for one in subjects), strict=True)
    sizes = np.sqrt(np.trace(scatters, axis1=1, axis2=2) / len(scatters[0]))
    kinds = [np.array([own[k] / size for own, size in zip(changes, sizes, strict=True) if k in own]) for k in range(3)]
    noise = np.mean(scatters / sizes[:, None, None] ** 2, axis=0) + RIDGE * np.eye(len(scatters[0]))
    noise += BETWEEN * np.mean([np.cov(kind.T) for kind in kinds], axis=0)
    data_set = {run.subject: run.data_set for run in runs}
    labs = [np.array([data_set[one] for one, own in zip(subjects, changes, strict=True) if k in own]) for k in range(3)]
    means = [np.mean([kinds[k][labs[k] == lab].mean(axis=0) for lab in np.unique(labs[k])], axis=0) for k in range(3)]
    # A discriminant weighs a score of unit size by its shift. The lateral part's weight is to be 1.
    weights = np.linalg.solve(noise, np.transpose(means)) / sizes.mean() / shift
    scores = np.concatenate([run.trials.pooled(course) @ area_means(run.space) @ weights for run in runs])
    parts = {"bilateral": weights.T.reshape(3, 6, 3).tolist(), "covariance": np.cov(scores.T).tolist()}
    parts["switch"] = fit_switch(runs).tolist()
    return Population.model_validate(population.model_dump() | parts)


def main(folder: Path) -> None:
    if not (runs := all_runs(folder)):
        sys.exit(f"{folder} holds neither physionet-mi nor peterson-mi.")
    lines = [f"{name} = {np.round(value, 3).tolist()}\n" for name, value in fit(runs).model_dump().items()]
    text = HEADER.format(n=len({run.subject for run in runs})) + "".join(lines).replace("], [", "],\n    [")
    Path(generic.__file__).with_name("generic.toml").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
