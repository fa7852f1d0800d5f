"""The public recordings that the measuring scripts share. docs/results.md says what the folder holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import fit_generic
import numpy as np

from bci_stream.config import Config, load_config
from bci_stream.decoding.generic import GENERIC
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording

_OPENBCI = ["C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6", *(f"unused{n}" for n in range(5))]


class Subject(NamedTuple):
    data_set: str
    recordings: list[Recording]
    tests: list[Recording]
    """Empty where one recording holds the test trials too, or where each run is left out in turn."""
    parameters: Mapping[str, Any] = {}
    """Where the shipped coefficients rest on this subject: the same, fitted without them."""

    def config(self, preset: str = "default", **overrides: Any) -> Config:
        return load_config(preset, parameters=self.parameters, **overrides)

    @property
    def for_design(self) -> list[Recording]:
        """The trials by which settings may be chosen: no test trial, and of PhysioNet runs 4 and 8."""
        first = self.recordings[0]
        if first.test_trials:
            return [first.only_trials(0, min(first.test_trials))]
        return self.recordings if self.tests else self.recordings[:2]


def openbci_runs(paths: Iterable[Path]) -> list[Recording]:
    return [read_recording(path, events={"2": "left", "3": "right"}, channels=_OPENBCI) for path in sorted(paths)]


@cache
def without(folder: Path, name: str) -> dict[str, Any]:
    """The parameters that give a generic decoder which has not seen this subject."""
    others = [run for run in _fitted_runs(folder) if run.subject != name]
    return {GENERIC: fit_generic.fit(others).model_dump(mode="json")}


_fitted_runs = cache(fit_generic.all_runs)


def set_iii(folder: Path) -> Subject:
    labels = folder / "bci2-iii/y_test.mat"
    return Subject("II-III", [read_recording(folder / "bci2-iii/BCIcomp2dataset3.mat", labels=labels)], [])


def lasting(runs: Sequence[Recording], seconds: float) -> list[Recording]:
    """For files that do not say how long a trial lasts."""
    return [replace(run, events=[replace(cue, duration=seconds) for cue in run.cues]) for run in runs]


def _by_subject(paths: Iterable[Path]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for path in sorted(paths):
        found.setdefault(fit_generic.subject_of(path), []).append(path)
    return found


def physionet(folder: Path, data_set: str = "PhysioNet", runs: Sequence[int] = (4, 8, 12)) -> Iterator[Subject]:
    place = "physionet-mi" if 4 in runs else "physionet-mi-more"
    for name, paths in _by_subject(path for run in runs for path in folder.glob(f"{place}/*R{run:02}.edf")).items():
        yield Subject(data_set, list(map(read_recording, paths)), [], without(folder, name))


def peterson(folder: Path) -> Iterator[Subject]:
    for name, paths in _by_subject(folder.glob("peterson-mi/*.edf")).items():
        runs = lasting([read_recording(path, events={"OVTK_GDF_Tongue": "rest"}) for path in paths], 4.0)
        yield Subject("Peterson", runs[:2], runs[2:], without(folder, name))


def openbci(folder: Path) -> Iterator[Subject]:
    first, second = (openbci_runs(folder.glob(f"openbci-lsl/day{day}-*.xdf")) for day in (1, 2))
    yield Subject("OpenBCI", first, second)
    runs = openbci_runs(folder.glob("openbci-lsl-second/run*.xdf"))
    yield Subject("second OpenBCI", runs[:9], runs[9:])


def subjects(folder: Path) -> list[Subject]:
    """Not an iterator: fitting without a subject uses the pool of workers, which would be waiting for it."""
    return list(_subjects(folder))


def _subjects(folder: Path) -> Iterator[Subject]:
    yield set_iii(folder)
    epochs = sorted(folder.glob("bci4-2b-epochs/B*.mat"))
    for name in sorted({path.name[:3] for path in epochs}):
        own = [read_recording(path, sfreq=250, channels=["C3", "Cz", "C4"]) for path in epochs if path.name[:3] == name]
        training, tests = ([one for one in own if one.name.endswith(f"{kind}.mat")] for kind in "TE")
        yield Subject("IV-2b", training, tests)
    yield from openbci(folder)
    yield from physionet(folder)
    yield from peterson(folder)


def grouped(results: Sequence[tuple[str, Mapping[str, float]]]) -> dict[str, dict[str, float]]:
    """Each data set's shares as percentages, averaged over its subjects."""
    columns: dict[str, dict[str, list[float]]] = {}
    for data_set, figures in results:
        for name, value in figures.items():
            columns.setdefault(data_set, {}).setdefault(name, []).append(value)
    return {key: {name: 100 * float(np.mean(values)) for name, values in rows.items()} for key, rows in columns.items()}


def print_table(columns: Mapping[str, Mapping[str, float]]) -> None:
    print(f"| | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name in dict.fromkeys(name for column in columns.values() for name in column):
        cells = (f"{column[name]:.1f}" if name in column else "" for column in columns.values())
        print(f"| {name} | {' | '.join(cells)} |")
    print()
