"""Public recordings, against MNE, pyxdf and the facts published with them."""

from collections import Counter

import mne
import numpy as np
import pytest
import pyxdf
from scipy.io import loadmat, savemat

from bci_stream import BciStreamError, Event, read_recording

NO_SIGNAL = {"SC4001EC-Hypnogram.edf": "annotations only", "y_test.mat": "no signal", "chb01-summary.txt": "no signal"}
STATED_RATES = {"bonn": 173.61, "michigan-seizure": 100, "bci4-2b-epochs": 250}


@pytest.mark.slow
def test_every_kind_of_recording_opens_and_a_file_with_no_signal_says_so(data):
    skipped = ("README.md", "LICENSE", "true_labels_O3VR.txt", "bv_dig_test.eeg", "bv_dig_test.vmrk")
    paths = [path for path in data.rglob("*") if path.is_file() and path.name not in skipped]
    assert len(paths) > 400
    alike = ("bonn", "michigan-seizure", "physionet-mi", "openbci-lsl")
    for path in [
        path for at, path in enumerate(sorted(paths)) if path.relative_to(data).parts[0] not in alike or at % 10 == 0
    ]:
        if path.name in NO_SIGNAL:
            with pytest.raises(BciStreamError, match=NO_SIGNAL[path.name]):
                read_recording(path)
        else:
            recording = read_recording(path, sfreq=STATED_RATES.get(path.relative_to(data).parts[0]))
            assert np.nanstd(recording.data) > 0, path


@pytest.mark.parametrize(
    ("file", "picks", "scale"),
    [
        ("physionet-mi/S007R04.edf", range(64), 1e6),
        ("chbmit/chb01_03_Seizure.edf", range(23), 1e6),
        ("formats/edf/short_psg.edf", range(2), 1e6),
        ("formats/edf/test_utf8_annotations.edf", [0, 1, 2, *range(4, 11)], 1e6),
        ("formats/bdf/test_bdf_stim_channel.bdf", range(3), 1e6),
        ("formats/brainvision/bv_dig_test.vhdr", range(64), 1e6),
        ("formats/eeglab/test_raw_2021.set", range(3), 1e6),
        ("formats/fif/data_resting_EO_200Hz_raw.fif", range(2), 1e6),
        ("formats/gdf/MI128.gdf", range(3), 1),
        ("bci3-iiib/O3VR.gdf", range(2), 1e6),
    ],
)
@pytest.mark.slow
def test_values_and_events_are_mnes(data, file, picks, scale):
    raw, recording = mne.io.read_raw(data / file, verbose="error"), read_recording(data / file)
    known = np.isfinite(recording.data)
    assert known.mean() > 0.998
    np.testing.assert_allclose(recording.data[known], (raw.get_data(list(picks)).T * scale)[known], rtol=1e-6)
    assert recording.sfreq == raw.info["sfreq"]
    if "bdf" in file:
        events = mne.find_events(raw, mask=0xFFFF, shortest_event=1, verbose="error")
    else:
        events = mne.events_from_annotations(raw, lambda _: 1, regexp=None, verbose="error")[0]
    assert {event.sample for event in recording.events} == set(events[:, 0] - raw.first_samp)


def test_physionet_cues_depend_on_the_run(data, tmp_path):
    recording = read_recording(data / "physionet-mi/S007R04.edf")
    assert recording.cues[:2] == [Event(672, "left", 4.1), Event(2000, "right", 4.1)]
    assert "C3" in recording.ch_names
    (tmp_path / "S007R06.EDF").write_bytes((data / "physionet-mi/S007R04.edf").read_bytes())
    assert [cue.label for cue in read_recording(tmp_path / "S007R06.EDF").cues[:2]] == ["fists", "feet"]


@pytest.mark.parametrize(
    "file",
    [
        "bdf/test_bdf_stim_channel.bdf",
        "eeglab/test_raw_2021.set",
        "gdf/MI128.gdf",
        "fif/data_resting_EO_200Hz_raw.fif",
        "xdf/minimal.xdf",
        "brainvision/bv_dig_test.vhdr",
    ],
)
def test_upper_case_extensions_open_and_cut_files_are_refused(data, tmp_path, file):
    source = data / "formats" / file
    for other in source.parent.glob(f"{source.stem}.*"):
        (tmp_path / (other.stem + other.suffix.upper() if other == source else other.name)).write_bytes(
            other.read_bytes()
        )
    copy = tmp_path / (source.stem + source.suffix.upper())
    np.testing.assert_array_equal(read_recording(copy).data, read_recording(source).data)
    copy.write_bytes(source.read_bytes()[: source.stat().st_size // (30 if "vhdr" in file else 3)])
    with pytest.raises(BciStreamError, match=source.stem):
        read_recording(copy)


@pytest.mark.slow
def test_o3_gives_the_same_trials_from_gdf_and_mat(data):
    folder = data / "bci3-iiib"
    gdf, mat = (
        read_recording(folder / file, labels=folder / "true_labels_O3VR.txt") for file in ("O3VR.gdf", "O3VR_mat.zip")
    )
    assert gdf.trials(5) == mat.trials(5)
    assert gdf.ch_names == mat.ch_names == ["C3", "C4"]
    np.testing.assert_allclose(gdf.data, mat.data, atol=1e-5)
    assert (len(gdf.cues), len(gdf.test_trials), min(gdf.test_trials)) == (640, 159, 320)
    first = gdf.trials(5)[0]
    assert (first.start, first.stop) == (750, 750 + 625)


def test_set_iii_is_the_same_as_downloaded_and_as_saved_again(data, tmp_path):
    stored = loadmat(data / "bci2-iii/BCIcomp2dataset3.mat")
    savemat(
        tmp_path / "dataset.mat",
        {"x_train": stored["X"][..., :140], "y_train": stored["y"][:140], "x_test": stored["X"][..., 140:]},
    )
    assert Counter(cue.label for cue in read_recording(tmp_path / "dataset.mat").cues) == {
        "left": 70,
        "right": 70,
        "unknown": 140,
    }
    downloaded = read_recording(tmp_path / "dataset.mat", labels=data / "bci2-iii/y_test.mat")
    assert downloaded.events == read_recording(data / "bci2-iii/BCIcomp2dataset3.mat").events
    assert downloaded.cues[1] == Event(1152 + 384, ["left", "right"][stored["y"][1, 0] - 1], 6.0)
    np.testing.assert_allclose(downloaded.read(1152, 2304), stored["X"][..., 1], rtol=1e-6)


@pytest.mark.parametrize(
    "file", ["lsl-xdf/sub-P001_ses-S001_task-MISwitch_run-001_eeg.xdf", "formats/xdf/clock_resets.xdf"]
)
def test_xdf_values_and_markers_are_pyxdfs(data, file):
    streams = pyxdf.load_xdf(data / file, dejitter_timestamps=False)[0]
    signal = next(stream for stream in streams if stream["info"]["type"] == ["EEG"])
    markers = next(stream for stream in streams if "Marker" in stream["info"]["name"][0])
    recording = read_recording(data / file)
    np.testing.assert_array_equal(recording.data, signal["time_series"])
    assert len(recording.breaks) == ("resets" in file)
    shifts = []
    for (text,), stamp in zip(markers["time_series"], markers["time_stamps"], strict=True):
        distances = np.abs(signal["time_stamps"] - stamp)
        placed = [event.sample for event in recording.events if event.label == text]
        if distances.min() <= 1:
            shifts.append(distances[placed].min() - distances.min())
    # Markers follow the floor of the stamps, and in one file those run late for a while.
    assert np.median(shifts) < 0.03
    assert max(shifts) < 0.2


@pytest.mark.parametrize(
    ("file", "sfreq", "loading"),
    [
        (
            "formats/openbci-gui/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt",
            250,
            {"skiprows": 5, "delimiter": ",", "usecols": range(1, 9)},
        ),
        ("formats/brainflow-csv/Test.csv", 250, {"usecols": range(1, 9)}),
        (
            "formats/muse-lsl-csv/data_2017-08-09-21.29.07.csv",
            256,
            {"skiprows": 1, "delimiter": ",", "usecols": range(1, 5)},
        ),
        ("formats/openvibe-csv/input-signal.csv", 512, {"skiprows": 1, "delimiter": ",", "usecols": range(2, 6)}),
        ("bonn/N/N001.TXT", 173.61, {"ndmin": 2}),
        ("michigan-seizure/ch01.inp", 100, {"ndmin": 2}),
    ],
)
def test_text_files_give_their_eeg_columns_and_rate(data, file, sfreq, loading):
    recording = read_recording(data / file, sfreq=None if "formats" in file else sfreq)
    assert (recording.sfreq, recording.breaks) == (sfreq, [])
    np.testing.assert_allclose(recording.data, np.loadtxt(data / file, **loading), rtol=1e-6)


def test_two_openvibe_events_in_one_cell_are_both_read(data):
    events = read_recording(data / "formats/openvibe-csv/testCSVSignalReader01.csv").events
    assert events == [Event(2, "32000"), Event(2, "32010"), Event(6, "35000")]
