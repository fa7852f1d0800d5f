"""Files built from the published descriptions of their layouts."""

import gzip
import struct
import zipfile
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from bci_stream import BciStreamError, Event, Recording, read_recording, simulate
from bci_stream.recordings.formats.xdf_writer import XdfWriter
from bci_stream.signals.cues import parse_mapping


def noise(*shape):
    return np.random.default_rng(0).normal(0, 20, shape).round(2)


def cues(recording):
    return [(cue.sample, cue.label) for cue in recording.cues]


def write_gdf(path, counts, names, events):
    """GDF 1.25 at 250 Hz, with 0.1 µV a count. Events are (position from 1, code, duration)."""
    n = len(names)
    header = b"GDF 1.25".ljust(168) + b"2005010112000000" + struct.pack("<q", 256 * (n + 1)) + bytes(44)
    header += struct.pack("<qIII", len(counts), 1, 250, n)
    header += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n + b"uV      " * n
    for code, value in (("d", -3276.8), ("d", 3276.7), ("q", -32768), ("q", 32767)):
        header += struct.pack(f"<{n}{code}", *[value] * n)
    header += b" " * 80 * n + struct.pack(f"<{2 * n}I", *[1] * n, *[3] * n) + bytes(32 * n)
    positions, codes, durations = zip(*events, strict=True)
    k = len(events)
    table = (
        b"\3"
        + (250).to_bytes(3, "little")
        + struct.pack(f"<I{k}I{2 * k}H{k}I", k, *positions, *codes, *[0] * k, *durations)
    )
    path.write_bytes(header + counts.astype("<i2").tobytes() + table)


def test_a_competition_iv_gdf(tmp_path):
    counts = (10 * noise(8000, 4)).astype(int)
    counts[3900:4000] = -32768
    events = [(1, 32766, 0), (251, 768, 1875), (751, 769, 313), (2001, 768, 1875), (2001, 1023, 1875), (2501, 772, 313)]
    write_gdf(
        tmp_path / "A01E.gdf",
        counts,
        ["EEG-C3", "EEG:Cz", "EEG-0", "EOG-left"],
        [*events, (4001, 32766, 0), (4751, 783, 313)],
    )
    savemat(tmp_path / "A01E.mat", {"classlabel": np.array([[1], [4], [3]], np.uint8)})
    recording = read_recording(tmp_path / "A01E.gdf", labels=tmp_path / "A01E.mat")
    assert (recording.sfreq, recording.ch_names, recording.breaks) == (250, ["C3", "Cz", "EEG-0"], [4000])
    trials = [(trial.label, trial.start, trial.stop, trial.rejected) for trial in recording.trials(4)]
    assert trials == [("left", 750, 1750, False), ("tongue", 2500, 3500, True), ("feet", 4750, 5750, False)]
    assert recording.test_trials == {2}
    np.testing.assert_allclose(recording.data, np.where(counts == -32768, np.nan, counts / 10)[:, :3], atol=1e-3)


def test_set_iiia_with_triggers_and_class_labels(tmp_path):
    header = {"SampleRate": 250, "TRIG": [1, 2001, 4001], "Classlabel": [4, np.nan, 1], "ArtifactSelection": [0, 0, 1]}
    savemat(tmp_path / "k3b.mat", {"s": noise(6000, 60), "HDR": header})
    recording = read_recording(tmp_path / "k3b.mat")
    assert cues(recording) == [(750, "tongue"), (2750, "unknown"), (4750, "left")]
    assert [trial.usable for trial in recording.trials(4)] == [True, False, False]


def test_sets_iva_and_iv_1(tmp_path):
    counts, info = (10 * noise(3000, 2)).astype(np.int16), {"fs": 100, "clab": np.array(["C3", "C4"], object)}
    marks = {"pos": [101, 1001, 2001], "y": [1, 2, np.nan], "className": np.array(["right", "foot"], object)}
    savemat(tmp_path / "iva.mat", {"cnt": counts, "mrk": marks, "nfo": info})
    savemat(tmp_path / "true.mat", {"true_y": [1, 2, 1], "test_idx": 3})
    recording = read_recording(tmp_path / "iva.mat", labels=tmp_path / "true.mat")
    assert recording.cues == [Event(100, "right", 3.5), Event(1000, "feet", 3.5), Event(2000, "right", 3.5)]
    np.testing.assert_allclose(recording.data, counts / 10, rtol=1e-6)

    info["classes"] = np.array(["left", "foot"], object)
    savemat(tmp_path / "calib.mat", {"cnt": counts, "mrk": {"pos": [101, 1001], "y": [1, -1]}, "nfo": info})
    assert read_recording(tmp_path / "calib.mat").cues == [Event(100, "feet", 4.0), Event(1000, "left", 4.0)]
    savemat(tmp_path / "eval.mat", {"cnt": counts, "nfo": info})
    assert read_recording(tmp_path / "eval.mat").events == []


@pytest.mark.parametrize(("n_columns", "n_eeg", "delay"), [(25, 22, 500), (6, 3, 750)])
def test_bnci_horizon_runs(tmp_path, n_columns, n_eeg, delay):
    classes = np.array(["left hand", "right hand", "feet", "tongue"], object)
    empty = {"X": noise(1000, n_columns), "trial": [], "y": [], "fs": 250, "classes": classes, "artifacts": []}
    run = empty | {"X": noise(5000, n_columns), "trial": [251, 2251], "y": [2, 1], "artifacts": [0, 1]}
    savemat(tmp_path / "A01T.mat", {"data": np.array([empty, run], object)})
    recording = read_recording(tmp_path / "A01T.mat")
    assert cues(recording) == [(1250 + delay, "right"), (3250 + delay, "left")]
    assert (len(recording.ch_names), recording.breaks, recording.trials(4)[1].rejected) == (n_eeg, [1000], True)
    assert "C3" in recording.ch_names


@pytest.mark.parametrize(
    "flatten",
    [
        lambda x: x.reshape(1152, -1, order="F"),
        lambda x: x.reshape(3456, -1, order="F").T,
        lambda x: np.vstack(x.transpose(2, 0, 1)),
    ],
)
def test_set_iii_as_text(tmp_path, flatten):
    trials = noise(1152, 3, 6)
    np.savetxt(tmp_path / "x_train.txt", flatten(trials[..., :4]), "%15.7e")
    np.savetxt(tmp_path / "x_test.txt", flatten(trials[..., 4:]), "%15.7e")
    np.savetxt(tmp_path / "y_train.txt", [1, 2, 2, 1], "%15.7e")
    recording = read_recording(tmp_path / "x_train.txt")
    assert [label for _, label in cues(recording)] == ["left", "right", "right", "left", "unknown", "unknown"]
    np.testing.assert_allclose(recording.data, np.vstack(trials.transpose(2, 0, 1)), rtol=1e-6)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0)])
def test_plain_trials_in_any_axis_order(tmp_path, axes):
    trials = noise(5, 200, 3)
    np.savez(tmp_path / "trials.npz", X=trials.transpose(axes), y=[1, 2, 1, 2, 2])
    with pytest.raises(BciStreamError, match="--sfreq"):
        read_recording(tmp_path / "trials.npz")
    recording = read_recording(tmp_path / "trials.npz", sfreq=100, channels=["C3", "Cz", "C4"], cue_time=0.5)
    assert recording.cues[1] == Event(250, "right", 1.5)
    assert recording.breaks == [200, 400, 600, 800]
    np.testing.assert_allclose(recording.data, np.vstack(trials), rtol=1e-6)


def test_labels_that_count_from_zero_are_not_taken_for_the_competitions(tmp_path):
    np.savez(tmp_path / "trials.npz", data=noise(4, 3, 200), labels=[0, 1, 0, 1], sfreq=100)
    assert [label for _, label in cues(read_recording(tmp_path / "trials.npz"))] == ["0", "1", "0", "1"]
    mapped = read_recording(tmp_path / "trials.npz", events={"0": "left", "1": "Right"})
    assert [label for _, label in cues(mapped)] == ["left", "right", "left", "right"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [("1\n1\n1\n1", "trial 1 is cued right and labelled left"), ("1\n2\n1", "3 labels, which fits neither")],
)
def test_true_labels_are_checked_against_the_cues(tmp_path, labels, message):
    np.savez(tmp_path / "trials.npz", X=noise(4, 3, 200), y=[1, 2, np.nan, np.nan], fs=100)
    (tmp_path / "labels.txt").write_text(labels)
    with pytest.raises(BciStreamError, match=message):
        read_recording(tmp_path / "trials.npz", labels=tmp_path / "labels.txt")


@pytest.mark.parametrize("file", ["run-epo.fif", "epochs.fif"])
def test_mne_epochs_are_trials_from_time_zero_to_their_end(tmp_path, file):
    trials, events = noise(3, 2, 300), np.array([[100, 0, 7], [900, 0, 8], [2000, 0, 7]])
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    mne.EpochsArray(trials * 1e-6, info, events, -1, {"Left": 7, "word": 8}, verbose="error").save(
        tmp_path / file, verbose="error"
    )
    recording = read_recording(tmp_path / file)
    assert [(t.label, t.start, t.stop) for t in recording.trials(9)] == [
        ("left", 100, 300),
        ("word", 400, 600),
        ("left", 700, 900),
    ]
    np.testing.assert_allclose(recording.read(300, 600), trials[1].T, rtol=1e-5)


def test_epochs_that_begin_after_the_cue_keep_its_time():
    epochs = mne.EpochsArray(noise(2, 1, 200) * 1e-6, mne.create_info(["C3"], 100, "eeg"), tmin=0.5, verbose="error")
    recording = Recording.from_mne(epochs)
    assert [(trial.start, trial.stop) for trial in recording.trials(9)] == [(0, 250), (250, 500)]
    assert np.flatnonzero(np.isnan(recording.data)).tolist() == [*range(50), *range(250, 300)]


def test_a_recording_survives_the_trip_through_mne():
    recording = replace(simulate(4), breaks=[500])
    raw = recording.to_mne()
    back = Recording.from_mne(raw)
    assert (back.events, back.breaks, back.ch_names) == (recording.events, [500], recording.ch_names)
    np.testing.assert_allclose(back.data, recording.data, rtol=1e-6)
    assert Recording.from_mne(raw.crop(1.0)).cues[0].sample == recording.cues[0].sample - 256


def test_discontinuous_edf_has_breaks_and_its_cues_in_place(tmp_path):
    signal = edfio.EdfSignal(noise(400), 100, label="C3", physical_dimension="uV")
    raw = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(2.5, 1, "left")]).to_bytes()
    for old, new in (
        (b"EDF+C", b"EDF+D"),
        (b"+2\x14\x14", b"+7\x14\x14"),
        (b"+3\x14\x14", b"+8\x14\x14"),
        (b"+2.5\x15", b"+7.5\x15"),
    ):
        assert raw.count(old) == 1
        raw = raw.replace(old, new)
    (tmp_path / "gaps.edf").write_bytes(raw)
    recording = read_recording(tmp_path / "gaps.edf")
    assert (recording.breaks, recording.events) == ([200], [Event(250, "left", 1.0)])


def test_packed_files_open(tmp_path, save):
    path = save(simulate(2))
    with zipfile.ZipFile(tmp_path / "RUN.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, "../folder/run.fif")
        archive.writestr("readme.txt", "A run.")
    (tmp_path / "run.fif.gz").write_bytes(gzip.compress(path.read_bytes()))
    for packed in ("RUN.ZIP", "run.fif.gz"):
        np.testing.assert_array_equal(read_recording(tmp_path / packed).data, read_recording(path).data)


@pytest.mark.parametrize(("factor", "message"), [(1e-6, "taken as volts"), (1e6, "microvolts labelled as volts")])
def test_volts_taken_for_microvolts_are_noticed_and_the_reverse(tmp_path, caplog, factor, message):
    np.save(tmp_path / "signal.npy", noise(3, 1000) * factor)
    np.testing.assert_allclose(read_recording(tmp_path / "signal.npy", sfreq=100).data, noise(3, 1000).T, rtol=1e-5)
    assert message in caplog.text
    np.testing.assert_allclose(
        read_recording(tmp_path / "signal.npy", sfreq=100, unit="uV").data, noise(3, 1000).T * factor, rtol=1e-5
    )


def test_one_of_several_xdf_signals_is_chosen_by_name(tmp_path):
    writer, stamps = XdfWriter(tmp_path / "two.xdf"), 50 + np.arange(300) / 100
    for name, sfreq, values, times in (
        ("a", 100, noise(300, 1), stamps),
        ("b", 100, -noise(300, 1), stamps),
        ("m", 0, np.array([[769.0]]), [51.004]),
    ):
        fields = (
            f"<name>{name}</name><type>EEG</type><channel_count>1</channel_count><nominal_srate>{sfreq}</nominal_srate>"
        )
        writer.write_samples(
            writer.add_stream(f"<info>{fields}<channel_format>double64</channel_format></info>"), values, times
        )
    writer.close()
    with pytest.raises(BciStreamError, match=r"a \(id 1\), b \(id 2\).*--xdf-stream"):
        read_recording(tmp_path / "two.xdf")
    recording = read_recording(tmp_path / "two.xdf", xdf_stream="b")
    np.testing.assert_allclose(recording.data, -noise(300, 1), rtol=1e-6)
    assert cues(recording) == [(100, "left")]


def test_a_marker_to_map_may_hold_commas():
    assert parse_mapping(["switch,3,0,2=left,S  1=right", "9=feet"]) == {
        "switch,3,0,2": "left",
        "S  1": "right",
        "9": "feet",
    }
    with pytest.raises(BciStreamError, match="MARKER=CLASS"):
        parse_mapping(["1=left,2"])


def test_the_simulated_subject_is_seeded_and_weakens_the_opposite_side():
    run = simulate(20)
    np.testing.assert_array_equal(run.data, simulate(20).data)
    assert "simulated" in run.name
    spectra = {
        label: np.mean(
            [
                np.abs(np.fft.rfft(run.read(c.sample + 256, c.sample + 1024), axis=0)) ** 2
                for c in run.cues
                if c.label == label
            ],
            0,
        )
        for label in ("left", "right")
    }
    for band in (slice(27, 39), slice(54, 72)):
        ratio = spectra["left"][band].sum(0) / spectra["right"][band].sum(0)
        assert ratio[run.ch_names.index("C4")] < 0.7 < 1.4 < ratio[run.ch_names.index("C3")]
    background = spectra["left"][:, run.ch_names.index("Fp1")]
    assert background[150] > 10 * background[140]
    assert background[90:120].mean() / background[180:240].mean() == pytest.approx(2, rel=0.3)
    assert run.data[:, 0].max() > 100


def test_a_recording_can_be_made_from_lists():
    assert Recording([[1, 2], [3, 4]], 100, ["C3", "C4"]).data.tolist() == [[1, 2], [3, 4]]
