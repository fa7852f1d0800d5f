"""The sizes, rates and format versions at which input is refused."""

from bci_stream.errors import BciStreamError

MAX_CHANNELS = 2048
MAX_SFREQ = 32_768.0
MAX_WINDOW_SECONDS = 600.0
MAX_WINDOW_SAMPLES = 2**22
MAX_LEVELS = 16
MAX_STATE_BYTES = 4 * 2**30
MAX_CONFIG_BYTES = 2**20
MAX_MODEL_BYTES = 2**30
MAX_TEXT_BYTES = 2**29
MAX_CELLS = 2**25
MAX_LOADED_BYTES = 2**32
"""For the formats that cannot be read in blocks."""


def check_layout(sfreq: float, n_channels: int) -> None:
    if not 0 < sfreq <= MAX_SFREQ:
        raise BciStreamError(f"The sampling rate must be above 0 and at most {MAX_SFREQ:g} Hz, not {sfreq:g}.")
    if not 0 < n_channels <= MAX_CHANNELS:
        raise BciStreamError(f"There must be 1 to {MAX_CHANNELS} channels, not {n_channels}.")


def is_same_rate(first: float, second: float) -> bool:
    return abs(second / first - 1) <= 1e-3


def check_rate(expected: float, first: str, found: float, second: str) -> None:
    if not is_same_rate(expected, found):
        raise BciStreamError(
            f"The sampling rate of {second} is {found:g} Hz, but that of {first} is {expected:g} Hz. "
            "Features differ between rates: record and decode at one rate, or resample the recordings."
        )


def check_version(found: int, known: int, kind: str, owner: str = "It") -> None:
    if found > known:
        raise BciStreamError(f"{owner} has the newer {kind} format {found}. Update bci-stream.")


def check_size(n_bytes: float, limit: int, what: str) -> None:
    if n_bytes > limit:
        raise BciStreamError(
            f"{what} takes {n_bytes / 2**20:,.0f} MB, and the limit is {limit // 2**20:,} MB. "
            "Long recordings can be given as EDF, BDF, GDF, BrainVision or FIF, which are read in blocks."
        )
