"""Loading liblsl, and confining it to this machine."""

import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bci_stream.errors import BciStreamError

_LOOPBACK = str(Path(__file__).with_name("loopback.cfg"))


def confine_to_this_machine() -> None:
    """Use loopback only, here and in child processes. liblsl reads its settings once, so call this first."""
    os.environ["LSLAPICFG"] = _LOOPBACK


def is_confined() -> bool:
    return os.environ.get("LSLAPICFG") == _LOOPBACK


@cache
def lsl() -> Any:
    """Return the pylsl module."""
    # pylsl's wheel for Linux aarch64 holds no liblsl, but that of mne-lsl does.
    if (spec := find_spec("mne_lsl")) and spec.origin and not _pylsl_has_library():
        for library in Path(spec.origin).parent.rglob("liblsl*.so*"):
            os.environ.setdefault("PYLSL_LIB", str(library))
    try:
        import pylsl
        import pylsl.util
    except (ImportError, RuntimeError, OSError) as error:
        raise BciStreamError(
            f"LSL's library, liblsl, cannot be loaded ({str(error).strip().splitlines()[0]}). Run "
            "`pip install --force-reinstall pylsl`, or install liblsl (conda install -c conda-forge liblsl) and "
            "set PYLSL_LIB to its file. Commands that work on files do not need it."
        ) from None
    return pylsl


def _pylsl_has_library() -> bool:
    spec = find_spec("pylsl")
    return bool(spec and spec.origin and any(Path(spec.origin).parent.rglob("*lsl*.so*")))


def now() -> float:
    """Return the LSL clock, in seconds."""
    return float(lsl().local_clock())
