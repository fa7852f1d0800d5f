"""Set up .venv if need be, then run the tests (`test`), build the manual (`docs`), or run any bci-stream command.

Uses the standard library only, so that it works on a fresh machine.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Install the checkout into .venv, unless this very setup.cfg has been installed there."""
    if not PYTHON.exists():
        print(f"Creating {VENV}", file=sys.stderr)
        try:
            venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            PYTHON.unlink(missing_ok=True)
            sys.exit("Could not create .venv. On Debian and Ubuntu, run: sudo apt install python3-venv")
    digest = hashlib.sha256((ROOT / "setup.cfg").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed.txt"
    if stamp.exists() and stamp.read_text() in (digest + extras, digest + "[dev]"):
        return
    print("Installing bci-stream and what it needs. The first time takes a few minutes.", file=sys.stderr)
    # An older wheel is better than a newer version that would need a compiler.
    options = ["--quiet", "--disable-pip-version-check", "--prefer-binary"]
    pip = [str(PYTHON), "-m", "pip", "install", *options, "-e", "." + extras]
    if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr) != 0:
        sys.exit("The installation failed; pip gives the cause above. Run this again once it is mended.")
    stamp.write_text(digest + extras)


def run(arguments: list[str], folder: Path | None = None) -> int:
    process = subprocess.Popen([str(PYTHON), *arguments], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # The child got the same Ctrl-C: let it close its files.


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"bci-stream needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if words[:1] == ["test"]:
        install("[dev]")
        # More processes than a small machine has cores, since the live tests mostly wait.
        return run(["-m", "pytest", "--numprocesses=4", "--dist=worksteal", *words[1:]], ROOT)
    if words[:1] == ["docs"]:
        install("[docs]")
        return run(["-m", "mkdocs", "build", "--strict", *words[1:]], ROOT)
    install("")
    return run(["-m", "bci_stream", *(words or ["--help"])])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
