"""The model file: a zip of JSON, NumPy arrays and skops estimators. Nothing in it is pickled.

It also holds the rows that each estimator was fitted to, from which it can be fitted again. Kernels check no
bounds, so every array is checked against the header before anything uses it.
"""

import json
import math
import zipfile
from collections.abc import Callable
from functools import partial
from io import BytesIO
from itertools import pairwise, product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import sklearn
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_stream.arrays import FloatArray
from bci_stream.config import Names, parse_config
from bci_stream.decoding.adaptive.stage import AdaptiveFeatures
from bci_stream.decoding.adaptive.stored import adaptive_arrays, read_adaptive
from bci_stream.decoding.checks import MisfitError, floats, indices, number, require
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.gate import N_BOUNDS
from bci_stream.decoding.intent import THRESHOLDS, Intent, TradeOff
from bci_stream.decoding.member import Examples, Member
from bci_stream.decoding.model import Model
from bci_stream.decoding.projection import Projection
from bci_stream.decoding.spectra import H_AXIS, ClassSpectra
from bci_stream.decoding.stored_estimators import StoredMember, check_scores, check_unpacked_size, restore_members
from bci_stream.errors import BciStreamError
from bci_stream.families import plug_ins, require_trust
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.files import replacing
from bci_stream.limits import check_version
from bci_stream.recordings.failures import reading
from bci_stream.version import __version__
from classifiers.registry import is_third_party

FORMAT, VERSION = "bci-stream model", 2
# Version 1 has none of the arrays that go with these either, and its config's missing keys default to what it did.
_ADDED_IN_VERSION_2 = {"commands": None, "intent_features": None, "adaptive": False}
_MAX_MEMBERS = 1024
_MANY = 2**31


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    config: dict[str, Any]
    sfreq: float
    ch_names: list[str]
    inputs: list[str]
    classes: Annotated[Names, Field(min_length=2)]
    members: Annotated[list[tuple[str, str]], Field(max_length=_MAX_MEMBERS)]
    spectra_channels: list[str] | None
    commands: list[str] | None
    intent_features: Names | None
    adaptive: bool


def save_model(model: Model, path: Path) -> None:
    from skops import io as skops

    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": {"bci-stream": __version__, "scikit-learn": sklearn.__version__},
        "config": model.config.model_dump(mode="json"),
        "sfreq": model.sfreq,
        "ch_names": model.ch_names,
        "inputs": model.inputs,
        "classes": model.classes,
        "members": [[member.feature_set, member.classifier] for member in model.members],
        "spectra_channels": model.spectra and model.spectra.ch_names,
        "commands": model.commands,
        "intent_features": model.intent and model.intent.feature_sets,
        "adaptive": model.adaptive is not None,
    }
    arrays: dict[str, Any] = {
        "spatial_filters": model.spatial_filters,
        "spectra": model.spectra and model.spectra.means,
        "gate_bounds": model.gate_bounds,
    }
    if model.intent:
        arrays |= {f"intent/{name}": value for name, value in vars(model.intent).items() if name != "feature_sets"}
        arrays["intent/is_reliable"] = int(model.intent.is_reliable)
    if model.adaptive:
        arrays |= {f"adaptive/{name}": value for name, value in adaptive_arrays(model.adaptive).items()}
    for index, member in enumerate(model.members):
        own = {
            "filters": member.projection.filters,
            "check": check_scores(member),
            **vars(member.examples),
            **vars(member.calibration),
        }
        arrays |= {f"members/{index}/{name}": value for name, value in own.items()}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", json.dumps(header, indent=1))
        for name, value in arrays.items():
            if value is not None:
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, value, allow_pickle=False)
        for index, member in enumerate(model.members):
            archive.writestr(f"members/{index}/estimator.skops", skops.dumps(member.estimator))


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
            return _read(archive, _ADDED_IN_VERSION_2 | header if header["version"] < 2 else header, trust)


def _read(archive: zipfile.ZipFile, entries: dict[str, Any], trust: bool) -> Model:
    paths = set(archive.namelist())

    def array(folder: str, name: str) -> Any:
        path = f"{folder}{name}.npy"
        return np.load(BytesIO(archive.read(path)), allow_pickle=False) if path in paths else None

    try:
        header = _Header.model_validate(entries)
    except ValidationError as error:
        raise MisfitError(f"header's entries for {error.errors()[0]['loc'][0]}") from None
    config, n_classes = parse_config(header.config, "its config"), len(header.classes)
    require_trust([*plug_ins(config.features), *filter(is_third_party, config.classifiers)], trust)
    bank = list(product(config.features, config.classifiers))
    require(header.members == bank or (header.adaptive and not header.members), "members")
    spatial = array("", "spatial_filters")
    require((spatial is not None) == bool(config.training.spatial_filters), "spatial filters")
    if spatial is not None:
        spatial = floats(spatial, (None, None), "spatial filters")
    extractor = FeatureExtractor(header.sfreq, header.inputs, config, spatial_filters=spatial)

    stored = []
    for index, (feature_set, classifier) in enumerate(header.members):
        own = partial(array, f"members/{index}/")
        projection, width = _projection(own("filters"), feature_set, extractor, n_classes)
        examples, calibration = _examples(own, width, n_classes), _calibration(own, n_classes)
        member = Member(feature_set, classifier, projection, None, examples, calibration)
        estimator = archive.read(f"members/{index}/estimator.skops")
        stored.append(StoredMember(member, estimator, floats(own("check"), (None, n_classes), "scores")))
    for before, after in pairwise(one.member for one in stored):
        # Members of one feature set are all given the first one's features.
        same = np.array_equal(before.projection.filters, after.projection.filters)  # type: ignore[arg-type]
        require(same or before.feature_set != after.feature_set, "filters")

    spectra = None
    if (means := array("", "spectra")) is not None:
        viewed = header.spectra_channels or []
        spectra = ClassSpectra(viewed, floats(means, (n_classes, 2, len(viewed), len(H_AXIS)), "spectra"))
    if (bounds := array("", "gate_bounds")) is not None:
        bounds = floats(bounds, (N_BOUNDS, len(header.inputs)), "gate's bounds")
    require(set(header.commands or ()) <= set(header.classes), "commands")
    intent = None
    if header.intent_features:
        widths = {one.member.feature_set: one.member.examples.features.shape[1] for one in stored}
        require(set(header.intent_features) <= set(widths) and config.evidence.false_per_minute, "commands")
        width = sum(widths[name] for name in header.intent_features)
        intent = _intent(partial(array, "intent/"), list(header.intent_features), width, n_classes)
    adaptive = None
    if header.adaptive:
        adaptive = read_adaptive(partial(array, "adaptive/"), AdaptiveFeatures(extractor).space, n_classes)
    members = restore_members(stored, config, trust)
    names = header.ch_names, header.inputs, list(header.classes)
    return Model(config, header.sfreq, *names, members, spatial, spectra, bounds, intent, header.commands, adaptive)


def _intent(array: Callable[[str], Any], feature_sets: list[str], width: int, n_classes: int) -> Intent:
    commands = indices(array("commands"), (None,), n_classes, "commands")
    return Intent(
        feature_sets=feature_sets,
        commands=commands,
        weights=floats(array("weights"), (len(commands), width), "commands"),
        offsets=floats(array("offsets"), commands.shape, "commands"),
        limit=number(array("limit"), "commands"),
        targets=floats(array("targets"), commands.shape, "commands"),
        trade_off=TradeOff(*floats(array("trade_off"), (len(TradeOff._fields), len(THRESHOLDS)), "commands")),
        is_reliable=bool(indices(array("is_reliable"), (), 2, "commands")),
    )


def _projection(stored: Any, feature_set: str, extractor: FeatureExtractor, n_classes: int) -> tuple[Projection, int]:
    """The projection, and how many features it gives."""
    columns, settings = extractor.columns(feature_set), extractor.config.covariance
    if feature_set != "covariance":
        require(stored is None, "filters")
        return Projection(columns), len(columns)
    n_bands = len(settings.bands)
    n_channels = math.isqrt(2 * len(columns) // n_bands)
    size = min(settings.components * n_classes, n_channels)
    filters: FloatArray = floats(stored, (n_bands, size, n_channels), "filters")
    return Projection(columns, filters), n_bands * size * (size + 1) // 2


def _examples(array: Callable[[str], Any], width: int, n_classes: int) -> Examples:
    features = floats(array("features"), (None, width), "features")
    labels = indices(array("labels"), (len(features),), n_classes, "classes")
    require(len(np.unique(labels)) == n_classes, "classes")
    return Examples(features, labels, indices(array("trials"), (len(features),), _MANY, "trials"))


def _calibration(array: Callable[[str], Any], n_classes: int) -> Calibration:
    weights = floats(array("time_weights"), (None,), "weights")
    calibration = Calibration(
        time_weights=weights,
        gains=floats(array("gains"), weights.shape, "weights"),
        separation=floats(array("separation"), weights.shape, "weights"),
        uncued_gain=number(array("uncued_gain"), "weights"),
        limit=number(array("limit"), "weights"),
        mean_score=floats(array("mean_score"), (n_classes,), "classes"),
        n_trials=int(indices(array("n_trials"), (), _MANY, "trials")),
    )
    require(weights.min() > 0 and calibration.limit > 0 and calibration.n_trials > 0, "weights")
    return calibration
