"""Cut, empty, mislabelled and oversized files."""

import struct
import subprocess
import sys
import zipfile
from contextlib import suppress
from io import BytesIO

import edfio
import h5py
import hdf5storage
import numpy as np
import openpyxl
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.io import savemat

from bci_stream import BciStreamError, Recording, read_recording, simulate
from bci_stream.recordings.formats.xdf_writer import XdfWriter
from tests.recordings.test_lab_formats import bci2000_bytes
from tests.recordings.test_layouts import noise, write_gdf

SUFFIXES = ["edf", "gdf", "fif", "xdf", "mat", "npy", "npz", "zip"]
CAPPED = """
import resource, sys
from bci_stream import BciStreamError, read_recording
import bci_stream.recordings.formats.mne_files, bci_stream.recordings.formats.xdf
import pyarrow.parquet, pymatreader, python_calamine
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
for path in sys.argv[1:]:
    try:
        print("opened", read_recording(path, sfreq=100))
    except BciStreamError as error:
        print(error)
"""


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    """A small sound file of each format, as bytes."""
    folder, signal = tmp_path_factory.mktemp("good"), noise(2000, 2)
    notes = [edfio.EdfAnnotation(1, 1, "left")]
    edfio.Edf(
        [edfio.EdfSignal(x, 100, label=str(x[0]), physical_dimension="uV") for x in signal.T], annotations=notes
    ).write(folder / "a.edf")
    write_gdf(folder / "a.gdf", 10 * signal, ["C3", "C4"], [(5, 769, 1)])
    simulate(1).to_mne().save(folder / "a.fif", verbose="error")
    savemat(folder / "a.mat", {"data": signal})
    np.save(folder / "a.npy", signal)
    np.savez(folder / "a.npz", data=signal)
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.write(folder / "a.edf", "a.edf")
    writer = XdfWriter(folder / "a.xdf")
    stream = writer.add_stream(
        "<info><name>a</name><channel_count>2</channel_count><nominal_srate>100</nominal_srate><channel_format>double64</channel_format></info>"
    )
    writer.write_samples(stream, signal, 1 + np.arange(2000) / 100)
    writer.close()
    for suffix in SUFFIXES:
        assert read_recording(folder / f"a.{suffix}", sfreq=100).n_samples >= 2000
    return {suffix: (folder / f"a.{suffix}").read_bytes() for suffix in SUFFIXES}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_empty_cut_and_mislabelled_files_are_refused(good, tmp_path, suffix):
    raw, path = good[suffix], tmp_path / f"bad.{suffix}"
    for content in (
        b"",
        raw[:20],
        raw[: len(raw) // 2],
        b"<html>404</html>" * 99,
        good["gdf" if suffix == "edf" else "edf"],
    ):
        path.write_bytes(content)
        with pytest.raises(BciStreamError, match=f"bad.{suffix}"):
            read_recording(path, sfreq=100)


def test_a_binary_file_named_as_text_a_folder_and_a_missing_file(good, tmp_path):
    (tmp_path / "a.csv").write_bytes(good["gdf"])
    for path, message in (
        (tmp_path / "a.csv", "not a text table"),
        (tmp_path, "is a folder"),
        (tmp_path / "b.edf", "no file"),
    ):
        with pytest.raises(BciStreamError, match=message):
            read_recording(path)


@settings(max_examples=150)
@given(
    st.sampled_from(["edf", "xdf"]),
    st.lists(st.tuples(st.integers(0, 1100), st.sampled_from(b"\0\1\4\x08\xff9-D ")), min_size=1, max_size=4),
)
@pytest.mark.slow
def test_a_damaged_header_opens_or_is_refused(good, tmp_path_factory, suffix, changes):
    raw, path = bytearray(good[suffix].replace(b"EDF+C", b"EDF+D")), tmp_path_factory.getbasetemp() / f"fuzz.{suffix}"
    for at, value in changes:
        raw[at] = value
    path.write_bytes(raw)
    with suppress(BciStreamError):
        recording = read_recording(path)
        assert recording.data.shape == (recording.n_samples, len(recording.ch_names))


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through Linux's rlimit")
@pytest.mark.slow
def test_oversized_files_are_refused_before_memory_is_taken(good, tmp_path):
    def patched(suffix, at, new):
        return good[suffix][:at] + new + good[suffix][at + len(new) :]

    array = BytesIO()
    np.lib.format.write_array_header_1_0(array, {"descr": "<f8", "fortran_order": False, "shape": (10**11, 8)})
    bomb = BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(10**8))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far := BytesIO())
    rows = pyarrow.table({"C3": pyarrow.nulls(2**22, pyarrow.int8())})
    with parquet.ParquetWriter(empty := BytesIO(), rows.schema) as writer:
        for _ in range(16):
            writer.write_table(rows)
    hdf5storage.savemat(str(tmp_path / "sparse.mat"), {"fs": 1.0})
    with h5py.File(tmp_path / "sparse.mat", "a") as file:
        file.create_dataset("data", (10**6, 10**5), "f8", chunks=(100, 100))
    cases = {
        "far.xlsx": (far.getvalue(), "the limit is"),
        "empty.parquet": (empty.getvalue(), "the limit is"),
        "sparse.mat": ((tmp_path / "sparse.mat").read_bytes(), "the limit is"),
        "channels.dat": (bci2000_bytes().replace(b"SourceCh= 3", b"SourceCh= 99999999"), "1 to 2048 channels"),
        "header.dat": (bci2000_bytes().replace(b"= 1000", b"= 99999999999"), "states a length"),
        "records.edf": (patched("edf", 236, b"99999999"), "states 99999999 records"),
        "signals.edf": (patched("edf", 252, b"9999"), "states 9999 signals"),
        "records.gdf": (patched("gdf", 236, struct.pack("<q", 2**50)), "cut short or damaged"),
        "count.xdf": (good["xdf"].replace(struct.pack("<BI", 4, 2000), struct.pack("<BI", 4, 2**32 - 1)), "claims"),
        "shape.mat": (
            good["mat"].replace(struct.pack("<ii", 2000, 2), struct.pack("<ii", 2**31 - 1, 99)),
            "the limit is",
        ),
        "shape.npy": (array.getvalue(), "damaged"),
        "bomb.zip": (bomb.getvalue(), "the limit is"),
        "huge.csv": (b"1,2\n", "the limit is"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    with (tmp_path / "huge.csv").open("r+b") as file:
        file.truncate(2**31)
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *(tmp_path / name for name in cases)], capture_output=True, text=True
    )
    for line, (_, message) in zip(run.stdout.splitlines(), cases.values(), strict=True):
        assert message in line


def test_what_is_not_from_mne_is_named():
    with pytest.raises(BciStreamError, match="Raw or Epochs are needed, not a ndarray"):
        Recording.from_mne(np.zeros((2, 100)))
