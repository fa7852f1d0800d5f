"""Compiling and caching kernels, in copies of the installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bci_stream
import classifiers

PROBE = """
from bci_stream.kernels import kernel
from bci_stream.probe_helper import helper

@kernel
def answer():
    return helper()
"""
HELPER = """
from bci_stream.kernels import inline
from bci_stream.probe_constant import VALUE

@inline
def helper():
    return VALUE
"""
CALL = "from bci_stream.cli.console import *; show_log_on_stderr(); from bci_stream.probe import *; print(answer())"


@pytest.fixture
def run(tmp_path):
    for package in (bci_stream, classifiers):
        source = Path(package.__file__).parent
        shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in (("probe", PROBE), ("probe_helper", HELPER), ("probe_constant", "VALUE = 1")):
        (tmp_path / f"bci_stream/{name}.py").write_text(text)
    kept = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment = kept | {"HOME": str(tmp_path / "home")}
    if sys.platform == "win32":  # There, the user's cache folder does not follow HOME.
        environment["NUMBA_CACHE_DIR"] = str(tmp_path / "home")

    def call(before=""):
        done = subprocess.run(
            [sys.executable, "-Bc", before + CALL], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr

    return call


@pytest.mark.slow
def test_a_kernel_is_compiled_once_and_again_when_anything_that_it_imports_changes(run, tmp_path):
    value, shown = run()
    assert value == 1
    assert "Compiling" in shown
    assert "step 1: probe" in shown
    assert run() == (1, "")
    (tmp_path / "bci_stream/probe_constant.py").write_text("VALUE = 2")
    assert run()[0] == 2
    assert len(list(tmp_path.rglob("bci_stream.probe-*"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="assumes Linux's folders")
@pytest.mark.slow
def test_kernels_are_kept_in_the_users_cache_folder_or_not_at_all(run, tmp_path):
    # Not even root can make a folder where a file stands.
    (tmp_path / "home").touch()
    value, shown = run()
    assert value == 1
    assert "set NUMBA_CACHE_DIR" in shown
    (tmp_path / "home").unlink()
    assert run()[0] == 1
    assert run() == (1, "")
    assert [path.relative_to(tmp_path).parts[:3] for path in tmp_path.rglob("*.nbc")] == [
        ("home", ".cache", "bci-stream")
    ]


@pytest.mark.slow
def test_training_a_second_time_compiles_nothing(spawn, save, tmp_path):
    file = save(bci_stream.simulate(8, sfreq=128))
    said = [spawn("train", file, "-o", tmp_path / "model.bci").communicate()[1] for _ in range(2)]
    assert "trained on 8 trials" in said[1]
    assert "ompiling" not in said[1]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[:99] + bytes(len(old) // 2) + old[99:][len(old) // 2 :],
    ],
    ids=["empty", "cut", "zeroed"],
)
@pytest.mark.slow
def test_a_damaged_cache_is_mended(run, tmp_path, ending, damage):
    run()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    value, shown = run()
    assert (value, "Compiling" in shown) == (1, True)
    assert run() == (1, "")


REFUSING = """
import sys
def refuse(event, arguments):
    if event == "open" and (path := str(arguments[0])) and {condition}:
        raise OSError({number}, "refused", path)
sys.addaudithook(refuse)
"""


@pytest.mark.slow
def test_a_full_disk_stops_nothing(run):
    assert run(REFUSING.format(condition="'.tmp.' in path", number=28))[0] == 1


@pytest.mark.parametrize("number", [2, 13], ids=["too long", "denied"])
@pytest.mark.slow
def test_a_folder_that_refuses_our_files_stops_nothing(run, number):
    assert run(REFUSING.format(condition="'bci_stream.probe-' in path", number=number))[0] == 1


@pytest.mark.slow
def test_decoding_with_no_calibration_imports_no_heavy_library(spawn, save, tmp_path):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import bci_stream.__main__"
    file = save(bci_stream.simulate(2))
    loaded = spawn("predict", "generic", file, "-o", tmp_path / "out.csv", prefix=("-c", code)).communicate()[0].split()
    assert "numba" in loaded
    assert not {"sklearn", "pandas", "matplotlib", "pyqtgraph"} & set(loaded)
