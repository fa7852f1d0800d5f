"""EDF, BrainVision, BIDS, BCI2000, Neuroscan and XDF, in the forms that labs have them."""

import struct
import sys

import edfio
import mne
import numpy as np
import pybv
import pytest
import pyxdf

from bci_stream import BciStreamError, Event, Recording, read_recording, simulate
from bci_stream.recordings.formats.xdf_writer import BOUNDARY, BOUNDARY_ID, XdfWriter
from tests.recordings.test_layouts import cues, noise

EEG, NAMES = noise(2500, 3), ["C3", "Cz", "C4"]
CODES = np.repeat([0, 1, 0, 2, 0], 500).astype(float)
EVENTS = [Event(500, "1"), Event(1500, "2")]


def write_edf(path, *more, unit="uV", samples=EEG):
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    eeg = [
        signal(column, 250, label=name, physical_dimension=unit) for name, column in zip(NAMES, samples.T, strict=True)
    ]
    kind([*eeg, *more]).write(path)
    return path


def write_brainvision(folder, stem="a", codes=(1, 2)):
    events = np.array([[500, codes[0]], [1500, codes[1]]])
    pybv.write_brainvision(
        data=EEG.T / 1e6, sfreq=250, ch_names=NAMES, fname_base=stem, folder_out=folder, events=events
    )
    return folder / f"{stem}.vhdr"


@pytest.mark.parametrize(
    ("stated", "given", "stored"), [("uV", "uV", 1), ("mV", "uV", 1), ("uV", "mV", 1e-3), ("nV", None, 1e3)]
)
def test_unit_names_the_unit_of_the_stored_numbers(tmp_path, stated, given, stored):
    path = write_edf(tmp_path / "a.edf", unit=stated, samples=EEG * stored)
    np.testing.assert_allclose(read_recording(path, unit=given).data, EEG, atol=0.01)


def test_the_right_unit_changes_no_format(tmp_path, save):
    np.testing.assert_allclose(read_recording(write_brainvision(tmp_path), unit="uV").data, EEG, atol=0.01)
    np.testing.assert_allclose(read_recording(save(Recording(EEG, 250, NAMES)), unit="V").data, EEG, atol=0.01)


def test_the_eeg_keeps_its_own_rate_and_the_others_can_still_be_had(tmp_path):
    wave = 50 * np.sin(2 * np.pi * 7 * np.arange(10000) / 1000)
    fast = edfio.EdfSignal(wave, 1000, label="EMG", physical_dimension="uV")
    path = write_edf(tmp_path / "a.edf", fast, edfio.EdfSignal(np.arange(10.0), 1, label="Position"))
    recording = read_recording(path)
    assert (recording.sfreq, recording.ch_names, recording.left_out["Position"]) == (250, NAMES, "a signal at 1 Hz")
    np.testing.assert_allclose(recording.data, EEG, atol=0.01)
    np.testing.assert_allclose(recording.including(["EMG"]).read(50, 2450)[:, 3], wave[200:9800:4], atol=0.2)
    assert read_recording(path, keep=["EMG"]).sfreq == 1000


@pytest.mark.parametrize(("name", "chosen"), [("Marker", None), ("Trigger", None), ("DC3", "DC3")])
def test_a_marker_channel_in_edf(tmp_path, name, chosen):
    path = write_edf(tmp_path / "a.edf", edfio.EdfSignal(np.repeat(CODES, 2), 500, label=name))
    recording = read_recording(path, label_column=chosen)
    assert (recording.ch_names, recording.events) == (NAMES, EVENTS)


@pytest.mark.parametrize("status", [0, 0x10FF00, -0x700100])
def test_biosemis_status_and_its_other_channels(tmp_path, status):
    full = {"physical_range": (-(2**23), 2**23 - 1)}
    extras = [edfio.BdfSignal(EEG[:, 0], 250, label=name, physical_dimension="uV") for name in ("EXG1", "Erg1")]
    path = write_edf(tmp_path / "a.bdf", *extras, edfio.BdfSignal(CODES + status, 250, label="Status", **full))
    assert (read_recording(path).ch_names, read_recording(path).events) == (NAMES, EVENTS)
    assert cues(read_recording(path, events={"65281": "left"})) == [(500, "left")]


def test_an_analogue_channel_called_trigger_invents_nothing(tmp_path, caplog):
    path = write_edf(tmp_path / "a.bdf", edfio.BdfSignal(900 + EEG[:, 0], 250, label="Trigger"))
    assert read_recording(path).events == [] and "holds no codes" in caplog.text


def test_emotivs_edf_has_a_date_for_its_version(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(b"20160817" + path.read_bytes()[8:].replace(b"C3" + b" " * 14, b"C3" + bytes(14)))
    assert read_recording(path).ch_names == NAMES


def test_brainvisions_markers_are_their_numbers(tmp_path):
    expected = [(500, "left"), (1500, "right")]
    assert cues(read_recording(write_brainvision(tmp_path), events={"1": "left", "S  2": "right"})) == expected
    assert cues(read_recording(write_brainvision(tmp_path, "graz", (769, 770)))) == expected


def test_brainvision_files_that_were_renamed_or_cut(tmp_path, caplog):
    write_brainvision(tmp_path)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    assert len(read_recording(tmp_path / "b.vhdr").events) == 2 and "cut short" not in caplog.text
    (tmp_path / "b.eeg").write_bytes((tmp_path / "b.eeg").read_bytes()[:12000])
    assert read_recording(tmp_path / "b.vhdr").n_samples == 1000 and "cut short" in caplog.text


def test_bids_tables(tmp_path):
    path = write_edf(tmp_path / "sub-01_task-mi_eeg.edf", edfio.EdfSignal(CODES, 250, label="Trigger"))
    rows = "onset\tduration\ttrial_type\tvalue\n2.0\t4\tleft_hand\t1\n6\tn/a\tright_hand\t2\n7\t0\tn/a\tn/a\n"
    (tmp_path / "sub-01_task-mi_events.tsv").write_text("Run 1\n" + rows.title(), encoding="utf-8-sig")
    (tmp_path / "sub-01_task-mi_channels.tsv").write_text("name\ttype\nC3\tEEG\nCz\tEOG\nC4\tEEG\n")
    recording = read_recording(path)
    assert (recording.ch_names, recording.events) == (["C3", "C4"], [Event(500, "left", 4), Event(1500, "right")])
    assert recording.left_out["Cz"] == "EOG, by channels.tsv"
    assert cues(read_recording(path, events={"1": "feet"})) == [(500, "feet")]


def test_what_mne_skipped_is_a_gap():
    raw = simulate(3).to_mne()
    raw.annotations.append(5, 2, "BAD_ACQ_SKIP")
    recording = Recording.from_mne(raw)
    assert np.flatnonzero(np.isnan(recording.data[:, 0])).tolist() == list(range(1280, 1792))
    assert recording.breaks == [1280, 1792]


def bci2000_bytes(kind="int16"):
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "TargetCode 8 0 0 3",
        "[ Parameter Definition ]",
        "Source:Signal%20Properties float SamplingRate= 250Hz 256Hz % % // rate",
        "Source list ChannelNames= 3 C3 Cz C%34 // names",
        "Source floatlist SourceChOffset= 3 0 0 100 0 % %",
        "Source floatlist SourceChGain= 3 0.01 0.01muV 0.00001mV 1 % %",
    ]
    first = f"BCI2000V= 1.1 HeaderLen= 1000 SourceCh= 3 StatevectorLen= 2 DataFormat= {kind}"
    rows = np.zeros(2500, [("signal", kind, 3), ("states", "<u2")])
    rows["signal"], rows["states"] = np.rint(100 * EEG) + np.array([0, 0, 100]), 1 + 8 * 40 * CODES
    return "\r\n".join([first, *lines, "", ""]).ljust(1000).encode() + rows.tobytes()


@pytest.mark.parametrize("kind", ["int16", "float32"])
def test_bci2000(tmp_path, kind):
    (path := tmp_path / "a.dat").write_bytes(bci2000_bytes(kind))
    recording = read_recording(path)
    assert (recording.sfreq, recording.ch_names) == (250, NAMES)
    assert recording.events == [Event(500, "40", 2), Event(1500, "80", 2)]
    np.testing.assert_allclose(recording.data, EEG, atol=1e-4)
    counts = mne.io.read_raw_bci2k(path, preload=True, verbose="error").get_data()
    np.testing.assert_allclose(recording.data[:, 0], counts[0] / 100, atol=1e-4)


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscan_whose_header_hides_the_width_of_a_sample(tmp_path, kind):
    header, samples = bytearray(900 + 3 * 75), np.rint(10 * EEG).astype(kind).tobytes()
    struct.pack_into("<H", header, 370, 3)
    struct.pack_into("<H", header, 376, 250)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for channel, name in enumerate(NAMES):
        struct.pack_into("10s", header, at := 900 + 75 * channel, name.encode())
        struct.pack_into("<2f", header, at + 19, 1 + channel, 1)
        struct.pack_into("<f", header, at + 59, 20.48)
        struct.pack_into("<f", header, at + 71, 1)
    event = struct.pack("<HBBi", 7, 0, 0, len(header) + 501 * len(samples) // 2500)
    (tmp_path / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 1, 8, 0) + event)
    recording = read_recording(tmp_path / "a.cnt")
    assert (recording.ch_names, recording.events) == (NAMES, [Event(500, "7")])
    np.testing.assert_allclose(recording.data, EEG, atol=0.06)


def write_xdf(path, nominal=250, name="Marker"):
    writer, labels = XdfWriter(path), "".join(f"<channel><label>{one}</label></channel>" for one in [*NAMES, name])
    stream = writer.add_stream(
        f"<info><name>a</name><type>EEG</type><channel_count>4</channel_count><nominal_srate>{nominal}</nominal_srate>"
        f"<channel_format>double64</channel_format><desc><channels>{labels}</channels></desc></info>"
    )
    for rows in np.split(np.arange(2500), 10):
        writer.write_samples(stream, np.c_[EEG, CODES][rows], 50 + rows / 250)
        writer._chunk(BOUNDARY, BOUNDARY_ID)
    writer.close()
    return path


@pytest.mark.parametrize("offset", [0, 4, 12])
def test_a_damaged_xdf_is_read_past_the_damage(tmp_path, caplog, offset):
    raw = bytearray((path := write_xdf(tmp_path / "a.xdf")).read_bytes())
    raw[raw.index(BOUNDARY_ID) + 16 + offset] = 0x7F
    path.write_bytes(raw)
    recording = read_recording(path)
    np.testing.assert_allclose(recording.data, np.delete(EEG, range(250, 500), axis=0), rtol=1e-6)
    assert (recording.breaks, recording.events) == ([250], [Event(250, "1"), Event(1250, "2")])
    assert "is damaged" in caplog.text
    assert offset or recording.n_samples == len(pyxdf.load_xdf(path)[0][0]["time_stamps"])


@pytest.mark.parametrize(("nominal", "given", "rate"), [(0, None, 250), (500, 250, 250), (250, 100, 250)])
def test_an_xdf_rate_that_is_missing_or_wrong(tmp_path, nominal, given, rate):
    recording = read_recording(write_xdf(tmp_path / "a.xdf", nominal, "DIN"), sfreq=given, label_column="DIN")
    assert (recording.sfreq, recording.ch_names, recording.events) == (rate, NAMES, EVENTS)


@pytest.mark.parametrize(
    ("name", "package", "start"),
    [("a.xlsx", "python_calamine", b"PK"), ("a.parquet", "pyarrow", b"PAR1"), ("a.cnt", "antio", b"RIFF")],
)
def test_a_missing_package_is_named_and_the_file_not_called_damaged(tmp_path, monkeypatch, name, package, start):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(start + bytes(1000))
    with pytest.raises(BciStreamError, match=rf'needs the package {package}.*pip install "\.\[formats\]"'):
        read_recording(tmp_path / name)
