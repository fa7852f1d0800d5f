"""Real-time multifractal feature extraction and decoding for brain-computer interfaces."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci_stream.version import __version__ as __version__

if TYPE_CHECKING:
    from bci_stream.config import Config, load_config
    from bci_stream.decoding.decoder import Decoder
    from bci_stream.errors import BciStreamError
    from bci_stream.features.extractor import FeatureExtractor
    from bci_stream.live.listening import listen, listen_features
    from bci_stream.recordings.reading import read_recording
    from bci_stream.recordings.recording import Recording
    from bci_stream.recordings.simulator import simulate
    from bci_stream.signals.events import Event
    from bci_stream.training.trainer import train
    from bci_stream.training.transformer import TrialFeatures

# Names load on first use, so that the command line starts without numba, MNE or scikit-learn.
_HOMES = {
    "BciStreamError": "errors",
    "Config": "config",
    "Decoder": "decoding.decoder",
    "Event": "signals.events",
    "FeatureExtractor": "features.extractor",
    "Recording": "recordings.recording",
    "TrialFeatures": "training.transformer",
    "listen": "live.listening",
    "listen_features": "live.listening",
    "load_config": "config",
    "read_recording": "recordings.reading",
    "simulate": "recordings.simulator",
    "train": "training.trainer",
}
__all__ = [
    "BciStreamError",
    "Config",
    "Decoder",
    "Event",
    "FeatureExtractor",
    "Recording",
    "TrialFeatures",
    "listen",
    "listen_features",
    "load_config",
    "read_recording",
    "simulate",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
