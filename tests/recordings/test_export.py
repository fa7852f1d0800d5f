"""Exports, as MNE and mne-bids read them, and as we read them back."""

import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import mne
import mne_bids
import numpy as np
import pandas as pd
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream import Decoder, Event, Recording, read_recording, simulate
from bci_stream.lab.bids import export_bids
from bci_stream.lab.subject import SubjectFolder
from bci_stream.recordings.export import export_recording
from bci_stream.signals.events import Loss

ENDINGS = pytest.mark.parametrize("ending", ["fif", "edf", "vhdr"])
NAMES = "C3,C4,Cz,FC1,FC2,FC5,FC6,CP1,CP2,CP5,CP6,u1,u2,u3,u4,u5"


def assert_same_in_mne(raw, run, is_edf=False):
    steps = np.ptp(run.data, axis=0) / 2**16 if is_edf else 2e-7 * np.abs(run.data).max(axis=0)
    assert np.all(np.abs(1e6 * raw.get_data().T[: run.n_samples] - run.data) <= steps + 1e-4)
    notes = [(round(one["onset"] * run.sfreq), one["description"].split("/")[-1]) for one in raw.annotations]
    assert [note for note in notes if note[1] in ("left", "right")] == [(cue.sample, cue.label) for cue in run.cues]
    assert not any("bci-stream" in text for text in raw.annotations.description)


def assert_same_decisions(back, run):
    decoder = Decoder.generic(run.sfreq, run.ch_names)
    assert (back.losses, back.breaks) == (run.losses, run.breaks)
    assert decoder.predict(back).by_trial() == decoder.predict(run).by_trial()


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr", "bids"])
def test_a_real_run_survives(cli, data, tmp_path, ending):
    file = data / "openbci-lsl/day1-run2.xdf"
    run = read_recording(file, events={"2": "left", "3": "right"}, channels=NAMES.split(","))
    assert run.losses
    if ending == "bids":
        subject = SubjectFolder.add(tmp_path, "01")
        subject.add_run(run)
        subject.left_out.add("u1")
        subject.keep_choices()
        cli("export", subject.folder, "--bids", tmp_path / "bids")
        (path,) = tmp_path.rglob("*.vhdr")
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
        assert raw.info["bads"] == read_recording(path).bads == ["u1"]
    else:
        cli("export", file, "-o", path := tmp_path / f"run.{ending}", "--events", "2=left,3=right", "--channels", NAMES)
        raw = mne.io.read_raw(path, verbose="error")
    assert_same_in_mne(raw, run, ending == "edf")
    assert_same_decisions(read_recording(path), run)


@ENDINGS
def test_what_we_noted_survives_and_our_markers_stay_out(tmp_path, ending):
    run = simulate(6, classes=["left", "fists"])
    ours = [Event(run.cues[1].sample + 100, "bci-stream/abort"), Event(5, 'bci-stream/set={"fusion": "sum"}')]
    losses = [Loss(run.cues[2].sample + 300, 7), Loss(run.cues[3].sample + 300, 90, 400)]
    run = replace(
        run, events=[*run.events, *ours], losses=losses, breaks=[700, *(at for at, _, _ in losses)], bads=["Cz"]
    )
    export_recording(run, path := tmp_path / f"run.{ending}")
    back = read_recording(path)
    assert (back.losses, back.breaks, back.bads) == (run.losses, run.breaks, ["Cz"])
    assert [(t.label, t.start, t.stop, t.usable) for t in back.trials(4)] == [
        (t.label, t.start, t.stop, t.usable) for t in run.trials(4)
    ]
    assert not any("bci-stream" in event.label for event in back.events)


@ENDINGS
def test_nothing_is_overwritten_unasked(cli, tmp_path, ending):
    (kept := tmp_path / f"run.{ending.replace('vhdr', 'eeg')}").write_text("mine")
    words = ["export", "simulated:1", "-o", tmp_path / f"run.{ending}", "--trials", ":2"]
    assert "exists" in cli(*words, status=2).err
    assert kept.read_text() == "mine"
    cli(*words, "--overwrite")
    assert len(read_recording(words[3]).cues) == 2
    assert "is an input" in cli("export", words[3], "-o", words[3], "--overwrite", status=2).err


def test_a_folder_of_the_last_release_is_exported_once(cli, tmp_path, pytestconfig):
    shutil.copytree(pytestconfig.rootpath / "tests/compatibility/version2/sub-01", tmp_path / "sub-01")
    words = ["export", tmp_path / "sub-01", "--bids", tmp_path / "bids"]
    assert "Wrote 1 run" in cli(*words).err
    assert "is there already" in cli(*words).err


@pytest.mark.parametrize(
    ("words", "message"),
    [(["-o", "a.txt"], "must be .fif"), ([], "either -o"), (["--bids", "b"], "takes a subject's folder")],
)
def test_a_wrong_export_is_explained(cli, words, message):
    assert message in cli("export", "simulated:1", *words, status=2).err


CLASS_NAMES = ["left", "right", "fists", "пение", "zählen", "歌う", "a, b: c", "R&D", "=1+1", "7"]
NOTES = ["BAD_blink", "bad cable", '{\n "trial":\t1\n}', "é;|"]


@st.composite
def recordings(draw):
    sfreq = draw(st.sampled_from([100, 125, 128, 160, 173.61, 250, 256, 499.5, 500, 1000]))
    n_samples = draw(st.integers(int(20 * sfreq), int(60 * sfreq)))
    names = draw(st.lists(st.sampled_from(["C3", "Cz", "T3", "F7-T7", "ch12", "E 1"]), min_size=1, unique=True))
    noise = np.random.default_rng(n_samples)
    samples = noise.normal(draw(st.sampled_from([0, -60_000])), 20, (n_samples, len(names) + 1))
    places = st.integers(1, n_samples - 200)
    for first in draw(st.lists(places, max_size=2)):
        samples[first : first + draw(st.integers(1, 150)), draw(st.sampled_from([0, slice(None)]))] = np.nan
    labels = draw(st.lists(st.sampled_from(CLASS_NAMES), max_size=4))
    seconds = draw(st.sampled_from([0.0, 3.0]))
    events = [Event(int((1 + 4 * at) * sfreq), label, seconds) for at, label in enumerate(labels)]
    events += [Event(draw(places), note, 100 / sfreq) for note in draw(st.lists(st.sampled_from(NOTES), unique=True))]
    breaks = draw(st.lists(places, max_size=3, unique=True))
    start = draw(
        st.sampled_from([None, datetime(2026, 1, 5, 22, 30, tzinfo=UTC), datetime(1999, 12, 31, 1, 2, 3, 250_000, UTC)])
    )
    losses = [Loss(at, 9) for at in breaks[:1]]
    eeg = Recording(samples[:, :-1], sfreq, names, events, breaks, labels, losses=losses, bads=names[1:2], start=start)
    return eeg.setting_aside(Recording(samples[:, -1:], sfreq, ["VEOG"]), {"VEOG": "another signal of the body"})


def exported(recording, folder, ending):
    if ending != "bids":
        export_recording(recording, path := folder / f"run.{ending}")
        return path
    subject = SubjectFolder.add(folder, "01")
    export_recording(recording, subject.new_recording("imported").with_suffix(".fif"))
    (path,) = export_bids(subject, folder / "study")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr", "bids"])
@settings(max_examples=30)
@given(recording=recordings())
def test_mne_edflib_and_we_read_any_export_back_alike(tmp_path_factory, ending, recording):
    path = exported(recording, tmp_path_factory.mktemp("export"), ending)
    whole = recording.including(["VEOG"])
    data, n_samples, sfreq = whole.data, whole.n_samples, whole.sfreq
    is_known = np.isfinite(data)
    close = {"atol": 0.02, "rtol": 0}
    cues = [(cue.sample, cue.label) for cue in recording.cues]

    back = read_recording(path)
    assert back.sfreq == pytest.approx(sfreq, rel=1e-6)
    assert (back.ch_names, back.breaks, back.losses) == (recording.ch_names, recording.breaks, recording.losses)
    assert (back.bads, back.start) == (recording.bads, recording.start)
    np.testing.assert_allclose(back.including(["VEOG"]).data, data, **close)
    assert back.trials(2) == recording.trials(2)
    assert len(back.events) == len(recording.events)

    if ending == "bids":
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    else:
        raw = mne.io.read_raw(path, verbose="error")
    assert raw.ch_names == whole.ch_names
    assert raw.info["sfreq"] == pytest.approx(sfreq, rel=1e-6)
    assert not recording.start or abs((raw.info["meas_date"] - recording.start).total_seconds()) < 1
    np.testing.assert_allclose(1e6 * raw.get_data().T[:n_samples][is_known], data[is_known], **close)
    notes = [
        (round(one["onset"] * sfreq), one["description"].removeprefix("Comment/").lstrip("'"))
        for one in raw.annotations
    ]
    assert [note for note in notes if note[1] in CLASS_NAMES] == cues
    bad = {*recording.breaks, *(event.sample for event in recording.events if event.label.lower().startswith("bad"))}
    assert bad <= {sample for sample, text in notes if text.lower().startswith("bad")}

    if ending == "edf":
        with pyedflib.EdfReader(str(path)) as reader:
            assert reader.getSignalLabels() == whole.ch_names
            values = np.column_stack([reader.readSignal(at)[:n_samples] for at in range(len(whole.ch_names))])
            onsets, _, texts = reader.readAnnotations()
        np.testing.assert_allclose(values[is_known], data[is_known], **close)
        assert [
            (round(at * sfreq), text) for at, text in zip(onsets, texts, strict=True) if text in CLASS_NAMES
        ] == cues


@ENDINGS
def test_a_channel_that_only_its_type_tells_from_eeg_comes_back_as_none(tmp_path, ending):
    info = mne.create_info(["C3", "Шум", "E9", "belt"], 100, ["eeg", "eeg", "eog", "resp"])
    values = np.random.default_rng(0).normal(0, 1, (4, 900)) * [[1e-5], [1e-5], [1e-4], [40]]
    export_recording(
        Recording.from_mne(mne.io.RawArray(values, info, verbose="error")), path := tmp_path / f"a.{ending}"
    )
    back = read_recording(path)
    assert back.ch_names == ["C3", "???" if ending == "edf" else "Шум"]
    np.testing.assert_allclose(
        back.including(["E9", "belt"]).data[:, 2:] / [100, 4e7], values[2:].T / [1e-4, 40], atol=1e-3
    )


@pytest.mark.parametrize(("ending", "year"), [("fif", 2076), ("edf", 1921)])
def test_a_date_that_the_format_cannot_hold_is_left_out_and_said(tmp_path, caplog, ending, year):
    export_recording(replace(simulate(1), start=datetime(year, 11, 6, tzinfo=UTC)), path := tmp_path / f"a.{ending}")
    assert read_recording(path).start is None
    assert f"the start date {year}-11-06 is left out" in caplog.text


@pytest.fixture
def study(cli, tmp_path):
    """A subject with one run in a BIDS data set, and a function that exports them again."""
    subject = SubjectFolder.add(tmp_path / "lab", "01")
    run = simulate(4)
    path = subject.add_run(run.crop(0, run.cues[2].sample))

    def export(*options):
        return cli("export", subject.folder, "--bids", tmp_path / "study", *options).err

    export()
    return subject, run, path, export


def table(folder, name):
    (path,) = folder.rglob(name)
    return path, pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def test_bids_numbers_a_class_alike_in_runs_of_different_days(study, tmp_path):
    subject, run, _, export = study
    subject.add_run(replace(run, breaks=[300], events=[*run.events, Event(9, "=1+1"), Event(7, "a\tb")]))
    export()
    rows = pd.concat(pd.read_csv(path, sep="\t") for path in tmp_path.rglob("*_events.tsv"))
    pairs = set(zip(rows.trial_type, rows.value, strict=True))
    assert len(pairs) == len(set(rows.value)) == 5
    assert {"left", "right", "'=1+1", "a b", "BAD boundary"} == set(rows.trial_type)


def test_bids_completes_a_run_and_keeps_what_the_lab_has_filled_in(study, tmp_path):
    _, run, source, export = study
    (sidecar,) = tmp_path.rglob("*_eeg.json")
    entries = json.loads(sidecar.read_text())
    assert "Manufacturer" not in entries
    sidecar.write_text(json.dumps(entries | {"EEGReference": "left mastoid"}))
    for name, column in (("participants.tsv", "age"), ("*_channels.tsv", "notch"), ("*_events.tsv", "effort")):
        path, rows = table(tmp_path, name)
        rows.assign(**{column: "24"}).to_csv(path, sep="\t", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    with path.open("a") as events:
        events.write("1.5\t0.5\tBAD_cough\n")
    source.unlink()
    export_recording(run, source)
    for options in ((), ("--overwrite",)):
        assert "Wrote 1 run" in export(*options)
        back = read_recording(next(tmp_path.rglob("*.vhdr")))
        assert (back.n_samples, len(back.cues), back.events[0].label) == (run.n_samples, 4, "BAD_cough")
        assert json.loads(sidecar.read_text())["EEGReference"] == "left mastoid"
        assert (
            set(table(tmp_path, "participants.tsv")[1].age) == set(table(tmp_path, "*_channels.tsv")[1].notch) == {"24"}
        )
        assert list(table(tmp_path, "*_events.tsv")[1].effort) == ["n/a", "24", "24", "n/a", "n/a"]


def test_bids_restores_a_lost_file_and_never_replaces_another_signal_unasked(study, tmp_path):
    _, _, source, export = study
    table(tmp_path, "*_events.tsv")[0].unlink()
    assert "Wrote 1 run" in export()
    assert len(table(tmp_path, "*_events.tsv")[1]) == 2
    before = next(tmp_path.rglob("*.eeg")).read_bytes()
    source.unlink()
    export_recording(simulate(9, seed=5), source)
    assert "differs" in export()
    assert next(tmp_path.rglob("*.eeg")).read_bytes() == before


def test_bids_obeys_the_reading_options(study, tmp_path):
    study[-1]("--overwrite", "--keep", "C3,C4", "--events", "left=song,right=sums")
    back = read_recording(next(tmp_path.rglob("*.vhdr")))
    assert back.ch_names == list(table(tmp_path, "*_channels.tsv")[1].name) == ["C3", "C4"]
    assert {cue.label for cue in back.cues} <= {"song", "sums"}
    assert len(back.cues) == 2
