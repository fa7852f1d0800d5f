"""Real-time multifractal feature extraction and decoding for brain-computer interfaces."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without numba, MNE or scikit-learn.
_HOMES = {
    "BciStreamError": "errors",
    "Config": "config",
    "Decoder": "decoding.decoder",
    "Event": "recordings.recording",
    "FeatureExtractor": "features.extractor",
    "Recording": "recordings.recording",
    "TrialFeatures": "decoding.transformer",
    "load_config": "config",
    "read_recording": "recordings.reading",
    "simulate": "recordings.simulator",
    "train": "decoding.training",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
