"""Fit the rest detector's idea of most people, and write it into the package.

Usage: python scripts/fit_rest.py DATA_FOLDER. docs/results.md says what the folder holds.

For each kind of imagery this is one linear discriminant against rest, on the features' means over a few areas. What
differs between people counts as noise, so it keeps what they share.
"""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.config import load_config
from bci_stream.decoding.commands import rest
from bci_stream.decoding.commands.rest_level import leaky
from bci_stream.features.recentring import UNCENTRED
from bci_stream.features.space import Space
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.study import Study

RIDGE = 0.05
HEADER = """\
# The rest detector's idea of most people. Written by scripts/fit_rest.py from {n} subjects of two data sets:
# the EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000; ODC-By 1.0), and
# Peterson, Galván, Hernández and Spies (2020; OpenNeuro ds003810; CC0).
# A row per band. In each, for the shares and then for the powers: the left hand's area, the right's, the feet's, all.
"""
MIRRORED = np.arange(48).reshape(-1, 4)[:, [1, 0, 2, 3]].ravel()


class Effect(NamedTuple):
    """Of one class in one run."""

    label: str
    change: FloatArray
    scatter: FloatArray
    """The covariance at rest."""

    def mirrored(self) -> "Effect":
        label = {"left": "right", "right": "left"}.get(self.label, self.label)
        return Effect(label, self.change[MIRRORED], self.scatter[np.ix_(MIRRORED, MIRRORED)])


def people(folder: Path) -> Iterator[tuple[str, list[Recording]]]:
    """PhysioNet's runs of real movement count too. Its first two runs hold no trial."""
    physionet = sorted(path for path in folder.glob("physionet-mi*/S???R??.edf") if int(path.stem[-2:]) > 2)
    for name in sorted({path.name[:4] for path in physionet}):
        yield name, [read_recording(path) for path in physionet if path.name[:4] == name]
    peterson = sorted(folder.glob("peterson-mi/S??_run?.edf"))
    for name in sorted({path.name[:3] for path in peterson}):
        yield name, [read_recording(p, events={"OVTK_GDF_Tongue": "rest"}) for p in peterson if p.name[:3] == name]


def effects(runs: Sequence[Recording]) -> list[Effect]:
    found = []
    for run in runs:
        study = Study([run], load_config(features=["covariance"]))
        table, hop = study.table(np.arange(len(study.trials))), study.config.hop
        areas = table.frames.sets[UNCENTRED] @ rest.area_means(Space.of(study.sfreq, study.inputs, study.config))
        at_rest, rows = table.at_rest & ~table.spoilt, np.flatnonzero((table.trial >= 0) & ~table.spoilt)
        means = leaky(areas - areas[at_rest].mean(axis=0), hop)
        rows = rows[table.steps(rows) * hop > rest.ONSET]
        for label in table.commandable:
            if len(own := rows[table.labels[table.trial[rows]] == label]):
                found.append(Effect(table.classes[label], means[own].mean(axis=0), np.cov(means[at_rest].T)))
    return found + [effect.mirrored() for effect in found]


def fit(subjects: Mapping[str, Sequence[Effect]]) -> dict[str, list[list[float]]]:
    """Every subject counts alike, in units of their own scatter."""
    coefficients = {}
    for label in ("any", "left", "right", "feet"):
        changes, scatters = [], []
        for found in subjects.values():
            if own := [effect for effect in found if label in ("any", effect.label)]:
                scatter = np.mean([effect.scatter for effect in own], axis=0)
                variance = np.trace(scatter) / len(scatter)
                changes.append(np.mean([effect.change for effect in own], axis=0) / np.sqrt(variance))
                scatters.append(scatter / variance)
        noise = np.mean(scatters, axis=0) + np.cov(np.transpose(changes)) + RIDGE * np.eye(len(MIRRORED))
        weights = np.linalg.solve(noise, np.mean(changes, axis=0))
        coefficients[label] = weights.reshape(len(rest.FREQUENCIES), -1).round(3).tolist()
    return coefficients


def all_effects(folder: Path) -> dict[str, list[Effect]]:
    return {name: effects(runs) for name, runs in people(folder)}


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    if not (subjects := all_effects(folder)):
        sys.exit(f"{folder} holds neither physionet-mi nor peterson-mi.")
    text = HEADER.format(n=len(subjects))
    for label, rows in fit(subjects).items():
        text += f"{label} = [\n" + "".join(f"    {row},\n" for row in rows) + "]\n"
    Path(rest.__file__).with_name("rest.toml").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
