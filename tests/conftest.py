import gc
import os
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from bci_stream import simulate, train
from bci_stream.cli import main
from bci_stream.live.liblsl import confine_to_this_machine

confine_to_this_machine()
os.environ["QT_QPA_PLATFORM"] = "offscreen"
# Several processes share the cores, and threads that wait for each other would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# With so many libraries loaded, collecting garbage at the usual pace takes a good part of the suite's time.
gc.set_threshold(50_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("BCI_STREAM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BCI_STREAM_DATA does not name the folder of public recordings")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and checks its exit status."""

    def run(*words, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def spawn():
    """Starts a command in a process of its own."""
    processes = []

    def start(*words, prefix=("-m", "bci_stream"), **keywords):
        command = [sys.executable, *prefix, *map(str, words)]
        keywords["creationflags"] = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        processes.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def name():
    """A stream name that no other test uses."""
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def decoder():
    return train(simulate(24))


@pytest.fixture(scope="session")
def model(decoder, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "simulated.bci"
    decoder.save(path)
    return path


@pytest.fixture
def save(tmp_path):
    """Writes a recording as FIF."""

    def write(recording, stem="run"):
        path = tmp_path / f"{stem}_raw.fif"
        recording.to_mne().save(path, fmt="double", overwrite=True, verbose="error")
        return path

    return write
