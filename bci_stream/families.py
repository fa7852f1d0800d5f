"""The registry of feature families: the built-in ones, those of entry points, and any function's import path.

It names classes rather than importing them, so that a config can be checked without loading the kernels.
"""

from collections.abc import Callable, Iterable
from importlib import metadata
from pkgutil import resolve_name
from typing import Any

from bci_stream.errors import BciStreamError

ENTRY_POINTS = "bci_stream.features"
BUILT_IN = {
    "bci_stream.features.holder:HolderDensity": ("HM", "HS", "HP"),
    "bci_stream.features.legendre:LegendreSpectrum": ("LM", "LS", "LP"),
    "bci_stream.features.cumulants:Cumulants": ("cumulants",),
    "bci_stream.features.scaling:Scaling": ("scaling",),
    "bci_stream.features.bandpower:BandPower": ("bandpower", "relative"),
    "bci_stream.features.covariance:Covariances": ("covariance",),
    "bci_stream.features.dimension:FractalDimension": ("dimension",),
    "bci_stream.features.hjorth:Hjorth": ("hjorth",),
    "bci_stream.features.entropy:PermutationEntropy": ("entropy",),
}
"""Each family's class and the feature sets that it gives. A frame holds them in this order, then the plug-ins."""
EXPONENT_SETS = frozenset({"HM", "HS", "HP", "LM", "LS", "LP", "scaling"})
"""The feature sets that rest on the leaders' slope over levels."""
JOINT = "joint"
"""The name of a config's feature sets side by side, as one."""
_BUILT_IN_SETS = [name for names in BUILT_IN.values() for name in names]


BASELINES = ("csp-lda", "tangent-space")
"""The pipelines that come with the product. Any other is a plug-in."""


def checked_feature_set(name: str) -> str:
    """Raises ValueError for a name that can be no feature set. Nothing is imported."""
    parts = name.replace(":", ".").split(".")
    if name in _BUILT_IN_SETS or (len(parts) > 1 and all(map(str.isidentifier, parts))):
        return name
    installed = sorted(metadata.entry_points(group=ENTRY_POINTS).names)
    if name not in installed:
        raise ValueError(f"use {', '.join(_BUILT_IN_SETS + installed)}, or a function's import path such as lab.length")
    return name


def plug_ins(feature_sets: Iterable[str]) -> list[str]:
    """Those whose features come from a third party's code."""
    return [name for name in feature_sets if name not in _BUILT_IN_SETS]


def built_in_classes(feature_sets: Iterable[str]) -> list[Any]:
    wanted = set(feature_sets)
    return [resolve_name(path) for path, names in BUILT_IN.items() if wanted.intersection(names)]


def plug_in_function(name: str) -> Callable[..., Any]:
    points = metadata.entry_points(group=ENTRY_POINTS, name=name)
    try:
        function: Callable[..., Any] = points[name].load() if points else resolve_name(name)
    except Exception as error:  # Importing runs the plug-in's code, which may raise anything.
        raise BciStreamError(
            f"The feature {name} cannot be imported ({error}). Install its package, or put its folder on PYTHONPATH."
        ) from error
    if not callable(function):
        raise BciStreamError(f"The feature {name} must be a function of (window, sfreq).")
    return function


def require_trust(names: Iterable[str], trust: bool) -> None:
    """Refuse a file that names these plug-ins, unless the user trusts it."""
    if not trust and (listed := ", ".join(sorted(set(names)))):
        raise BciStreamError(
            f"It needs the plug-in {listed}, and importing that runs a third party's code. "
            "If you trust the file and that package, pass --trust (in Python, trust=True)."
        )
