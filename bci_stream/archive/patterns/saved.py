"""Patterns as a JSON file, and assigning epochs to them."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial.distance import cdist

from bci_stream.archive.patterns.epochs import EpochSettings
from bci_stream.arrays import Float32Array, IntArray
from bci_stream.config import Settings
from bci_stream.decoding.migrations import upgraded_config
from bci_stream.errors import BciStreamError
from bci_stream.families import plug_ins, require_trust
from bci_stream.files import replacing
from bci_stream.limits import MAX_TEXT_BYTES, check_size, check_version
from bci_stream.recordings.failures import reading
from bci_stream.text import decode_text

VERSION = 4


class PatternSet(Settings):
    centres: Annotated[list[list[float]], Field(min_length=1)]
    indicative: list[bool]
    """Which patterns were at least twice as common in the target as elsewhere."""

    @property
    def k(self) -> int:
        return len(self.centres)


class Patterns(Settings):
    format: Literal["bci-stream patterns"] = "bci-stream patterns"
    version: int = VERSION
    target: str
    epochs: EpochSettings
    spread: list[Annotated[float, Field(gt=0)]]
    sets: Annotated[list[PatternSet], Field(min_length=1)]

    @model_validator(mode="after")
    def _fitting(self) -> Self:
        if any(len(one.indicative) != one.k or set(map(len, one.centres)) != {len(self.spread)} for one in self.sets):
            raise ValueError("its parts differ in length")
        return self

    def distances(self, values: Float32Array, pattern_set: PatternSet) -> Float32Array:
        if values.shape[1] != len(self.spread):
            raise BciStreamError("The patterns file is damaged: its patterns do not fit its features.")
        return np.asarray(cdist(values / np.array(self.spread), np.array(pattern_set.centres) / self.spread))

    def assign(self, values: Float32Array) -> list[IntArray]:
        """For each set, each epoch's nearest pattern."""
        return [self.distances(values, one).argmin(axis=1) for one in self.sets]

    def save(self, path: Path) -> None:
        with replacing(path) as temporary:
            temporary.write_text(self.model_dump_json(), encoding="utf-8")

    @staticmethod
    def load(path: Path, trust: bool = False) -> "Patterns":
        with reading(path):
            check_size(path.stat().st_size, MAX_TEXT_BYTES, "It")
            stored = json.loads(decode_text(path.read_bytes()))
            check_version(stored.get("version", 0), VERSION, "patterns")
            patterns = Patterns.model_validate(_upgraded(stored))
            if patterns.epochs.config:
                require_trust(plug_ins(patterns.epochs.config.features), trust)
            return patterns


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Until version 4, patterns rested on plain leaders, and bridged no gap."""
    if stored.get("version", 0) < 4:
        epochs = stored.get("epochs", {}) | {"fill": 0.0}
        if epochs.get("config"):
            epochs["config"] = upgraded_config(epochs["config"]) | {"fill": 0.0, "rescale": False}
        stored = stored | {"epochs": epochs}
    return stored | {"version": VERSION}
