"""The model file: a zip of JSON, NumPy arrays and skops estimators. Nothing in it is pickled.

The header lists the parts. Each member, and the command rule, keeps its entries in a folder of its own.
"""

import json
import logging
import shutil
import zipfile
from contextlib import suppress
from functools import partial
from importlib import metadata
from io import BytesIO
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_stream.config import Names, parse_config
from bci_stream.decoding.adaptive.trials import MOST_PRINTS
from bci_stream.decoding.migrations import prints_without_entry, stored_path, upgraded, upgraded_spectra
from bci_stream.decoding.model import Model
from bci_stream.decoding.registry import BUILT_IN, kind_name, member_kind, rule_kind
from bci_stream.decoding.stored import MisfitError, Stored, check_unpacked_size, floats, require
from bci_stream.errors import BciStreamError
from bci_stream.families import BASELINES, plug_ins, require_trust
from bci_stream.features.extractor import LenientExtractor
from bci_stream.features.quality import n_bounds
from bci_stream.features.viewing import H_AXIS, ClassSpectra
from bci_stream.files import replacing, unused_name
from bci_stream.limits import check_version
from bci_stream.overwriting import MODEL
from bci_stream.recordings.failures import reading
from bci_stream.version import __version__

log = logging.getLogger(__name__)

FORMAT = "bci-stream model"
VERSION = 4
_MAX_MEMBERS = 1024


class _Part(BaseModel):
    kind: str
    name: str
    folder: str


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: int
    config: dict[str, Any]
    sfreq: float
    ch_names: list[str]
    inputs: list[str]
    classes: Annotated[Names, Field(min_length=2)]
    commands: list[str]
    members: Annotated[list[_Part], Field(min_length=1, max_length=_MAX_MEMBERS)]
    rule: _Part
    spectra_channels: list[str] | None
    takes_millivolts: bool = False
    written_by: dict[str, str] = {}


def stored_classes(path: Path) -> list[str]:
    """Return a model file's classes without loading the model. The list is empty if the file does not say."""
    with suppress(OSError, ValueError, LookupError, TypeError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        check_unpacked_size(archive)
        return list(map(str, json.loads(archive.read("model.json"))["classes"]))
    return []


def save_model(model: Model, path: Path) -> None:
    """Write the model.

    A model that is at `path` already is kept beside it, under a name with the time of its replacement.
    """
    with replacing(path) as temporary:
        _write(model, temporary)
        if MODEL.describes(path):
            kept = unused_name(path.with_name(f"{path.stem}-until"), path.suffix)
            with replacing(kept) as copy:
                shutil.copy2(path, copy)
            log.info(f"The earlier model is kept as {kept}.")


def _write(model: Model, path: Path) -> None:
    members = [_Part(kind=kind_name(m), name=m.name, folder=f"members/{n}/") for n, m in enumerate(model.members)]
    header = _Header(
        version=VERSION,
        config=model.config.model_dump(mode="json"),
        sfreq=model.sfreq,
        ch_names=model.ch_names,
        inputs=model.inputs,
        classes=tuple(model.classes),
        commands=model.commands,
        members=members,
        rule=_Part(kind=kind_name(model.rule), name="commands", folder="rule/"),
        spectra_channels=model.spectra.ch_names if model.spectra else None,
        takes_millivolts=model.takes_millivolts,
        written_by={"bci-stream": __version__, "scikit-learn": metadata.version("scikit-learn")},
    )
    entries: dict[str, Any] = {
        "spatial_filters": model.spatial_filters,
        "spectra": model.spectra and model.spectra.means,
        "gate_bounds": model.gate_bounds,
        "seen": model.seen.astype(np.float32) if len(model.seen) else None,
    }
    own_entries = [*(member.entries() for member in model.members), model.rule.entries()]
    for part, own in zip([*members, header.rule], own_entries, strict=True):
        entries |= {part.folder + name: value for name, value in own.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", json.dumps({"format": FORMAT} | header.model_dump(), indent=1))
        for name, value in entries.items():
            if isinstance(value, bytes):
                archive.writestr(name, value)
            elif value is not None:
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, value, allow_pickle=False)


def load_model(path: Path, trust: bool) -> Model:
    with reading(path):
        if not zipfile.is_zipfile(path):
            raise BciStreamError("It is not a model file, or it is damaged. `bci-stream train` writes models.")
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive)
            header = json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else {}
            if header.get("format") != FORMAT:
                raise BciStreamError("It is not a model file. `bci-stream train` writes models.")
            check_version(header["version"], VERSION, "model")
            try:
                checked = _Header.model_validate(upgraded(header))
            except ValidationError as error:
                raise MisfitError(f"header's entries for {error.errors()[0]['loc'][0]}") from None
            return _read(archive, checked, trust)


def _read(archive: zipfile.ZipFile, header: _Header, trust: bool) -> Model:
    paths = set(archive.namelist())

    def read(folder: str, name: str) -> Any:
        path = stored_path(folder + name, header.version)
        if f"{path}.npy" in paths:
            return np.load(BytesIO(archive.read(f"{path}.npy")), allow_pickle=False)
        return archive.read(path) if path in paths else None

    config = parse_config(header.config, "its config")
    n_classes = len(header.classes)
    from classifiers.registry import is_third_party  # It brings scikit-learn, which `generic` does without.

    foreign = [part.kind for part in (*header.members, header.rule) if part.kind not in BUILT_IN]
    foreign += [name for name in config.pipelines if name not in BASELINES]
    require_trust([*plug_ins(config.features), *filter(is_third_party, config.classifiers), *foreign], trust)
    require(set(header.commands) <= set(header.classes), "commands")
    require(len({part.name for part in header.members}) == len(header.members), "members")
    spatial = floats(read("", "spatial_filters"), (None, None), "filters") if config.training.spatial_filters else None
    extractor = LenientExtractor(header.sfreq, header.inputs, config, spatial_filters=spatial)

    is_same_library = header.written_by.get("scikit-learn") == metadata.version("scikit-learn")

    def stored(part: _Part) -> Stored:
        return Stored(part.name, partial(read, part.folder), extractor, n_classes, trust, is_same_library)

    members = []
    for kind, parts in groupby(header.members, lambda part: part.kind):
        members += member_kind(kind).load(list(map(stored, parts)))
    rule = rule_kind(header.rule.kind).load(stored(header.rule), members)
    spectra = None
    if (means := read("", "spectra")) is not None:
        viewed = header.spectra_channels or []
        means = upgraded_spectra(means, header.version)
        spectra = ClassSpectra(viewed, floats(means, (n_classes, 2, len(viewed), len(H_AXIS)), "spectra"))
    if (bounds := read("", "gate_bounds")) is not None:
        bounds = floats(bounds, (n_bounds(config.rescale), len(header.inputs)), "gate's bounds")
    seen = prints_without_entry(members)
    if (prints := read("", "seen")) is not None:
        seen = floats(prints, (None, *seen.shape[1:]), "prints of trials")[-MOST_PRINTS:]
    names = header.ch_names, header.inputs, list(header.classes), header.commands
    return Model(config, header.sfreq, *names, members, rule, spatial, spectra, bounds, seen, header.takes_millivolts)
