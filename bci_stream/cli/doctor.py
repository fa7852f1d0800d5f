import platform

from typer import Exit

from bci_stream.errors import BciStreamError
from bci_stream.version import __version__


def doctor() -> None:
    """Check liblsl, Qt and the display, and say how to mend them. Exits with 1 if liblsl or Qt is broken."""
    from bci_stream.dashboard.display import display_problem, has_screen
    from bci_stream.live.liblsl import lsl

    print(f"bci-stream {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    broken = False
    try:
        major, minor = divmod(lsl().library_version(), 100)
        print(f"liblsl   ok: version {major}.{minor}")
    except BciStreamError as error:
        broken = True
        print(f"liblsl   problem: {error}")
    if problem := display_problem():
        broken |= has_screen()
        print(f"windows  problem: {problem} Only start, calibrate and view need a window.")
    else:
        print("windows  ok: Qt starts on this display")
    raise Exit(int(broken))
