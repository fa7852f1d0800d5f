"""Files that are in use, and names in any encoding."""

import gzip
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bci_stream import read_recording, simulate
from bci_stream.files import open_in_place, write_csv, written_as
from bci_stream.recordings.formats.edf_writer import write_edf


@contextmanager
def in_use(path):
    """Windows refuses by itself to replace an open file."""
    replace = os.replace

    def refusing(source, target):
        if Path(target) == path.resolve():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "replace", refusing)
        yield


def test_a_result_whose_file_is_open_goes_under_another_name(cli, model, save, tmp_path):
    (output := tmp_path / "out.csv").write_text("old")
    words = ["predict", model, save(simulate(2)), "-o", output, "--overwrite"]
    with in_use(output):
        said = cli(*words).err
    (other,) = tmp_path.glob("out-*.csv")
    assert f"The new file is {other.name}" in said
    assert f"decisions to {other}." in said
    assert output.read_text() == "old"
    assert f"decisions to {output}." in cli(*words).err
    assert output.read_bytes() == other.read_bytes()


def test_writing_again_and_again_makes_one_more_file(tmp_path):
    write_csv(table := tmp_path / "progress.csv", [{"n": 0}])
    with in_use(table):
        for n in (1, 2):
            write_csv(table, [{"n": n}])
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["n\n0\n", "n\n2\n"]


def test_a_second_writer_leaves_the_first_ones_rows_alone(tmp_path, caplog):
    (path := tmp_path / "live.csv").write_text("from an earlier run")
    with open_in_place(path) as first:
        print("one", file=first, flush=True)
        with open_in_place(path) as second:
            second.write("other")
        print("two", file=first, flush=True)
        assert path.read_text() == "one\ntwo\n"
    assert written_as(path).read_text() == "other"
    assert "in use by another program" in caplog.text


def test_a_packed_file_leaves_no_copy_behind(tmp_path, monkeypatch):
    write_edf(simulate(2), tmp_path / "run.edf")
    (tmp_path / "run.edf.gz").write_bytes(gzip.compress((tmp_path / "run.edf").read_bytes()))
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert len(read_recording(tmp_path / "run.edf.gz").cues) == 2
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_a_name_in_any_script_works_on_a_console_that_cannot_show_it(spawn, save, tmp_path):
    file, model = save(simulate(8, sfreq=128), "Иван 脳波 é"), tmp_path / "模型.bci"
    process = spawn("train", file, "-o", model, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    said = process.communicate()[1]
    assert (process.returncode, model.exists()) == (0, True), said


def test_a_name_that_is_no_text_does_not_cost_the_table(tmp_path):
    write_csv(tmp_path / "results.csv", [{"file": "caf\udce9.edf"}])
    assert (tmp_path / "results.csv").read_text() == "file\ncaf?.edf\n"
