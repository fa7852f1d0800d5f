"""Time, labels, triggers and whole trials are never taken for channels of EEG; and some layouts of toolboxes."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bci_stream import BciStreamError, read_recording, simulate

RUN = simulate(12, sfreq=128, seed=1)
SHORT = RUN.crop(0, 1900)
CODES = np.array([1 + (cue.label == "right") for cue in RUN.cues])
TRIALS = np.array([RUN.read(cue.sample, cue.sample + 512).T for cue in RUN.cues], float)
WORDS = [cue.label for cue in RUN.cues]


def per_sample(run, values, empty):
    column = np.full(run.n_samples, empty, object)
    for cue, value in zip(run.cues, values, strict=False):
        column[cue.sample : cue.sample + 512] = value
    return column


@pytest.mark.parametrize("run", [SHORT, RUN], ids=["short", "long"])
@pytest.mark.parametrize("layout", ["names", "names and a header", "words", "words first", "bare", "pandas", "array"])
@pytest.mark.slow
def test_rows_of_time_channels_and_labels_are_turned_upright(tmp_path, layout, run):
    labels = per_sample(run, WORDS, "") if "words" in layout else per_sample(run, CODES, 0)
    rows = {"time": np.arange(run.n_samples) / 128, **dict(zip(run.ch_names, run.data.T, strict=True)), "label": labels}
    table, path = pd.DataFrame(rows).T, tmp_path / "lying.csv"
    if layout == "words first":
        table = table.iloc[np.roll(range(10), 1)]
        table.iloc[0] = per_sample(run, WORDS, "rest")
    if layout == "array":
        savemat(path := tmp_path / "lying.mat", {"y": table.to_numpy(float)})
    else:
        table.to_csv(path, header=layout in ("names and a header", "pandas"), index=layout not in ("bare", "pandas"))
    recording = read_recording(path, events={"1": "left", "2": "right"})
    assert recording.sfreq == 128
    np.testing.assert_allclose(recording.data, run.data, atol=1e-3)
    assert list(map(astuple, recording.cues)) == list(map(astuple, run.cues))


def astuple(cue):
    return cue.sample, cue.label


def tall():
    return np.column_stack([TRIALS.reshape(-1, 128), np.repeat(CODES, 32)])


TABLES_OF_TRIALS = {
    "label last": lambda path: np.savetxt(path, np.column_stack([TRIALS[:, 3], CODES]), delimiter=","),
    "label first, flattened": lambda path: np.savetxt(path, np.column_stack([CODES, TRIALS.reshape(12, -1)])),
    "words": lambda path: pd.DataFrame(TRIALS[:, 3]).assign(label=WORDS).to_csv(path, index=False),
    "words first": lambda path: pd.DataFrame(TRIALS[:, 3], WORDS).to_csv(path, header=False),
    "more trials than samples": lambda path: np.savetxt(path, tall(), delimiter=","),
    "a column each": lambda path: np.savetxt(path, np.vstack([CODES, TRIALS[:, 3].T]), delimiter=","),
    "a row per trial and channel": lambda path: (
        pd.DataFrame(TRIALS.reshape(96, -1)[:, :64]).assign(channel=RUN.ch_names * 12).to_csv(path, index=False)
    ),
    "a row per value": lambda path: pd.DataFrame(
        {"channel": RUN.ch_names * SHORT.n_samples, "value": SHORT.data.ravel()}
    ).to_csv(path, index=False),
}


@pytest.mark.parametrize("layout", TABLES_OF_TRIALS)
def test_a_table_of_whole_trials_is_refused_with_the_cause(tmp_path, layout):
    TABLES_OF_TRIALS[layout](tmp_path / "trials.csv")
    with pytest.raises(BciStreamError, match=r"whole trials|each is a trial|rows name channels"):
        read_recording(tmp_path / "trials.csv", sfreq=128)


def test_an_array_with_a_label_for_each_row_holds_trials(tmp_path):
    np.savez(tmp_path / "rows.npz", X=TRIALS[:, 3], y=CODES, sfreq=128)
    recording = read_recording(tmp_path / "rows.npz", axes=["trials", "samples"])
    assert (len(recording.ch_names), [cue.label for cue in recording.cues]) == (1, WORDS)
    with pytest.raises(BciStreamError, match="--axes trials,samples"):
        read_recording(tmp_path / "rows.npz")
    np.save(tmp_path / "rows.npy", np.column_stack([TRIALS[:, 3], CODES]))
    with pytest.raises(BciStreamError, match="whole trials"):
        read_recording(tmp_path / "rows.npy", sfreq=128)


@pytest.mark.parametrize("extra", [np.arange(512) / 128, CODES[:, None], CODES[:, None] * (np.arange(512) < 3)])
def test_time_or_labels_among_the_channels_of_stored_trials_are_left_out(tmp_path, extra, caplog):
    np.savez(tmp_path / "trials.npz", X=np.hstack([TRIALS, (extra + np.zeros((12, 512)))[:, None]]), y=CODES, fs=128)
    np.testing.assert_allclose(read_recording(tmp_path / "trials.npz").data, np.vstack(TRIALS.swapaxes(1, 2)))
    assert "ch9" in caplog.text


@pytest.mark.parametrize("is_apart", [False, True])
@pytest.mark.parametrize("cues_in", ["EVENT", "TRIG"])
def test_biosigs_header_gives_the_rate_names_and_cues(tmp_path, is_apart, cues_in):
    places = np.array([cue.sample + 1 for cue in RUN.cues])
    cues = {"EVENT": {"POS": places, "TYP": CODES + 768}}
    cues = cues if cues_in == "EVENT" else {"TRIG": places - 3 * 128, "Classlabel": CODES}
    header = {"SampleRate": 128, "Label": np.array(RUN.ch_names, object), **cues}
    savemat(tmp_path / "s.mat", {"s": RUN.data} | ({} if is_apart else {"h": header}))
    savemat(tmp_path / "h.mat", {"h": header})
    recording = read_recording(tmp_path / "s.mat", labels=tmp_path / "h.mat" if is_apart else None)
    assert (recording.sfreq, recording.ch_names) == (128, RUN.ch_names)
    assert list(map(astuple, recording.cues)) == list(map(astuple, RUN.cues))


def test_the_nearest_bids_table_that_fits_holds(tmp_path):
    (folder := tmp_path / "sub-01/ses-1/eeg").mkdir(parents=True)
    path = folder / "sub-01_ses-1_task-mi_run-1_eeg.edf"
    SHORT.to_mne().set_annotations(None).export(path, verbose="error")
    (tmp_path / "channels.tsv").write_text("name\ttype\nFp1\tEOG\n")
    for place, onset, expected in (
        (tmp_path / "task-mi_events.tsv", 1, 1),
        (folder / "sub-01_ses-1_task-mi_run-2_events.tsv", 2, 1),
        (tmp_path / "sub-01/sub-01_task-mi_events.tsv", 3, 3),
    ):
        place.write_text(f"onset\tduration\ttrial_type\n{onset}\t4\tleft\n")
        recording = read_recording(path)
        assert ([cue.sample for cue in recording.cues], recording.ch_names) == ([128 * expected], RUN.ch_names[1:])
    assert recording.n_samples == SHORT.n_samples  # Without the padding of the last record.


def test_a_surface_laplacian_is_read_in_millivolts_per_square_metre(tmp_path):
    raw = SHORT.to_mne().set_montage("biosemi64")
    raw = mne.preprocessing.compute_current_source_density(raw, sphere=(0, 0, 0.04, 0.095), verbose="error")
    raw.save(tmp_path / "csd_raw.fif", verbose="error")
    np.testing.assert_allclose(read_recording(tmp_path / "csd_raw.fif").data, 1e3 * raw.get_data().T, atol=1e-3)
