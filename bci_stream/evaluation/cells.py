"""The combinations that a benchmark tries, and the subjects that it tries them on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from bci_stream.config import Config
from bci_stream.decoding.registry import Recipe, recipes
from bci_stream.errors import BciStreamError

NO_FUSION = "none"
# BIDS, PhysioNet, Competition IV sets 2a and 2b, and public data by name.
_SUBJECT = r"^(sub-[^_]+)_|^(S\d{3})R\d\d|^([AB]\d\d)(?:\d\d)?[TE]\b|^(physionet:\d+|moabb:.+)"


@dataclass(frozen=True)
class Cell:
    """A decoder: every one of the classifiers on every one of the feature sets, fused by a rule."""

    features: tuple[str, ...]
    classifiers: tuple[str, ...]
    fusion: str

    @classmethod
    def of(cls, features: Sequence[str], classifiers: Sequence[str], fusion: str) -> "Cell":
        return cls(tuple(features), tuple(classifiers), fusion if len(features) * len(classifiers) > 1 else NO_FUSION)

    @classmethod
    def configured(cls, config: Config) -> "Cell":
        return cls.of(config.features, config.classifiers, config.fusion)

    def recipes(self, config: Config) -> list[Recipe]:
        """Members that the config asks for by name join its own decoder only."""
        named = config.members if self == Cell.configured(config) else ()
        own = {"features": self.features, "classifiers": self.classifiers, "members": named}
        return recipes(config.model_copy(update=own))

    @property
    def columns(self) -> dict[str, str]:
        return {"features": "+".join(self.features), "classifier": "+".join(self.classifiers), "fusion": self.fusion}

    def __str__(self) -> str:
        return " / ".join(value for value in self.columns.values() if value != NO_FUSION)


def grid_cells(config: Config) -> list[Cell]:
    """Each member alone; then, under each rule, fusion across features, across classifiers, and across both."""
    classifiers = tuple(dict.fromkeys(config.classifiers + config.bench.classifiers))
    cells = [Cell.of([one], [other], NO_FUSION) for one, other in product(config.features, classifiers)]
    feature_groups = [config.features, *((name,) for name in config.features)]
    classifier_groups = [*((name,) for name in classifiers), classifiers]
    cells += [Cell.of(*parts) for parts in product(feature_groups, classifier_groups, config.bench.fusion)]
    if config.bench.fusion:
        cells.append(Cell.configured(config))
    return list(dict.fromkeys(cells))


def group_by_subject(
    files: Sequence[str], tests: Sequence[str], pattern: str | None
) -> dict[str, tuple[list[str], list[str]]]:
    """Each subject's files and test files. `pattern` finds the subject in a path; by default, known names do."""
    try:
        search = re.compile(pattern or _SUBJECT).search
    except re.error as error:
        raise BciStreamError(f"--subject is not a regular expression: {error}.") from None
    matches = {file: search(file if pattern else Path(file).name) for file in (*files, *tests)}
    names = {file: next(filter(None, match.groups()), match[0]) for file, match in matches.items() if match}
    if len(names) < len(matches):
        if pattern:
            raise BciStreamError(f"--subject {pattern} does not match {min(set(matches) - set(names))}.")
        return {Path(files[0]).stem: (list(files), list(tests))}
    if lone := {names[file] for file in tests} - {names[file] for file in files}:
        raise BciStreamError(
            f"Subject {min(lone)} has a test file but nothing to train on. "
            "To train on one person and test on another, treat all as one with --subject '^'."
        )
    return {
        name or "all": ([f for f in files if names[f] == name], [f for f in tests if names[f] == name])
        for name in dict.fromkeys(names[file] for file in files)
    }
