"""Whether a window can open. Qt aborts the whole process when it cannot, so a child process tries first."""

import os
import platform
import re
import subprocess
import sys
from functools import cache

from bci_stream.errors import BciStreamError

_PROBE = "from pyqtgraph.Qt import QtWidgets; QtWidgets.QApplication([])"
_DEBIAN_PACKAGES = (
    "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 "
    "libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxcb-xkb1"
)


def has_screen() -> bool:
    return not sys.platform.startswith("linux") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    )


@cache
def display_problem() -> str | None:
    """Why no window can open and how to mend that, or None."""
    if not has_screen():
        return "There is no display. For a window, run this on a desktop, or over ssh -X."
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            env={**os.environ, "QT_DEBUG_PLUGINS": "1"},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return "The display does not answer. Check the variable DISPLAY."
    if probe.returncode == 0:
        return None
    if missing := re.search(r"(lib[\w.+-]+\.so[\d.]*): (cannot open shared|file too short|invalid ELF)", probe.stderr):
        return f"Qt lacks the library {missing[1]}. On Debian and Ubuntu, run: sudo apt install {_DEBIAN_PACKAGES}."
    if "could not connect to display" in probe.stderr:
        return f"There is no display at DISPLAY={os.environ.get('DISPLAY', '')}. Run this on a desktop, or over ssh -X."
    if "platform plugin" in probe.stderr:
        return (
            f"Qt cannot start its platform plug-in. Unset QT_QPA_PLATFORM, or run: sudo apt install {_DEBIAN_PACKAGES}."
        )
    qt = "PyQt6" if (sys.platform, platform.machine()) == ("linux", "aarch64") else "PyQt5==5.15.11"
    return f"Qt does not start. Run: pip install --force-reinstall {qt} pyqtgraph."


def require_display() -> None:
    if problem := display_problem():
        raise BciStreamError(f"This command needs a window. {problem}")
