"""The model file: a zip of JSON, NumPy arrays and skops estimators. Nothing in it is pickled.

It also holds the rows that each estimator was fitted to. An estimator that this scikit-learn cannot load, or
that no longer gives its stored scores, is fitted to them again.
"""

import json
import logging
import warnings
import zipfile
from dataclasses import fields, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import sklearn

from bci_stream import __version__
from bci_stream.config import Config, parse_config
from bci_stream.decoding.evidence import Calibration
from bci_stream.decoding.member import Examples, Member, class_scores, fit_estimator
from bci_stream.decoding.model import Model
from bci_stream.decoding.projection import Projection
from bci_stream.decoding.spectra import H_AXIS, ClassSpectra
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor
from bci_stream.files import replacing
from bci_stream.limits import MAX_MODEL_BYTES, check_version
from bci_stream.recordings.failures import reading
from classifiers.registry import BUILT_IN, is_third_party

log = logging.getLogger(__name__)

FORMAT, VERSION = "bci-stream model", 1
_CHECKED_ROWS = 16
_OWN_TYPES = {f"{kind.__module__}.{kind.__name__}" for kind in (type(make()) for make in BUILT_IN.values())}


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
    }
    arrays: dict[str, Any] = {
        "spatial_filters": model.spatial_filters,
        "spectra": model.spectra and model.spectra.means,
    }
    for index, member in enumerate(model.members):
        check = class_scores(member.estimator, member.examples.features[:_CHECKED_ROWS])
        own = {
            "filters": member.projection.filters,
            "check": check,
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
            _check_unpacked_size(archive)
            header = json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else {}
            if header.get("format") != FORMAT:
                raise BciStreamError("It is not a model file. `bci-stream train` writes models.")
            check_version(header["version"], VERSION, "model")
            return _read(archive, header, trust)


def _check_unpacked_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
        raise BciStreamError("It unpacks to more than 1 GB, which no model does.")


def _read(archive: zipfile.ZipFile, header: dict[str, Any], trust: bool) -> Model:
    def array(name: str) -> Any:
        if f"{name}.npy" not in archive.namelist():
            return None
        value = np.load(BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        _require(np.isfinite(value).all(), name)
        return value if value.ndim else value.item()

    config = parse_config(header["config"], "its config")
    foreign = sorted({name for _, name in header["members"] if is_third_party(name)})
    if foreign and not trust:
        raise BciStreamError(
            f"It needs the classifier {', '.join(foreign)}, and importing that runs a third party's code. "
            "If you trust the file and that package, pass --trust (in Python, trust=True)."
        )
    spatial = array("spatial_filters")
    extractor = FeatureExtractor(header["sfreq"], header["inputs"], config, spatial_filters=spatial)
    members = []
    for index, (feature_set, classifier) in enumerate(header["members"]):
        folder = f"members/{index}"
        examples = Examples(*(array(f"{folder}/{field.name}") for field in fields(Examples)))
        calibration = Calibration(*(array(f"{folder}/{field.name}") for field in fields(Calibration)))
        projection = Projection(extractor.columns(feature_set), array(f"{folder}/filters"))
        member = Member(feature_set, classifier, projection, None, examples, calibration)
        _check_shapes(member, len(header["classes"]), len(extractor.feature_names))
        stored = archive.read(f"{folder}/estimator.skops")
        members.append(replace(member, estimator=_estimator(stored, member, array(f"{folder}/check"), config, trust)))
    _require(bool(members), "members")
    means, viewed = array("spectra"), header["spectra_channels"]
    _require(means is None or means.shape == (len(header["classes"]), 2, len(viewed), len(H_AXIS)), "spectra")
    spectra = None if means is None else ClassSpectra(viewed, means)
    return Model(
        config, header["sfreq"], header["ch_names"], header["inputs"], header["classes"], members, spatial, spectra
    )


def _require(condition: bool, part: str) -> None:
    if not condition:
        raise BciStreamError(f"It is damaged: its {part} do not fit the rest. Train the model again.")


def _check_shapes(member: Member, n_classes: int, n_features: int) -> None:
    """The kernels check no bounds, so arrays from a file must be shown to fit."""
    columns, filters, calibration = member.projection.columns, member.projection.filters, member.calibration
    fits = len(columns) > 0 and (filters is None) == (member.feature_set != "covariance")
    if filters is not None:
        fits &= len(filters) * filters.shape[2] * (filters.shape[2] + 1) // 2 == len(columns)
    _require(fits, "features")
    width = member.projection.apply(np.zeros((1, n_features), np.float32)).shape[1]
    _require(member.examples.features.shape[1] == width, "features")
    _require(calibration.mean_score.shape == (n_classes,) == np.unique(member.examples.labels).shape, "classes")
    curves = calibration.time_weights, calibration.gains, calibration.separation
    _require({curve.shape for curve in curves} == {(max(len(curves[0]), 1),)} and curves[0].min() > 0, "weights")


def _estimator(stored: bytes, member: Member, expected: Any, config: Config, trust: bool) -> Any:
    from skops import io as skops

    def is_sound(estimator: Any) -> bool:
        scores = class_scores(estimator, member.examples.features[:_CHECKED_ROWS])
        return scores.shape == expected.shape and np.allclose(scores, expected, rtol=1e-4, atol=1e-6)

    try:
        with zipfile.ZipFile(BytesIO(stored)) as inner:
            _check_unpacked_size(inner)
        needed = skops.get_untrusted_types(data=stored)
        # Types that skops does not vouch for, such as trees, are rebuilt by fitting rather than loaded.
        if trust or set(needed) <= _OWN_TYPES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                estimator = skops.loads(stored, trusted=needed)
                if is_sound(estimator):
                    return estimator
    except Exception as error:  # A later scikit-learn can fail on an old estimator in any way.
        log.info(f"The stored estimator of {member.name} does not load ({error}).")
    estimator = fit_estimator(member.classifier, config, member.examples)
    if not is_sound(estimator):
        log.warning(f"{member.name} was fitted again for this scikit-learn, and its scores differ a little.")
    return estimator
