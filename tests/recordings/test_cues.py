"""What a cue is, what a pause is, and what counts as EEG: the same in each format, and live."""

import json
import unicodedata
import zipfile
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from bci_stream import BciStreamError, Decoder, Event, Recording, load_config, read_recording, simulate, train
from bci_stream.recordings.agreement import common_channels, in_agreement
from bci_stream.recordings.export import export_recording
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.trial_files import read_trial_files
from bci_stream.signals.channels import find_channels
from bci_stream.signals.events import Repeats
from bci_stream.signals.stamps import certain_rate
from tests.live.scripted import START, Script

NAMES = ["C3", "Cz", "C4"]
SIGNAL = np.random.default_rng(0).normal(0, 10, (10_000, 3))


def spans(recording):
    return [(trial.label, trial.start, trial.stop - trial.start) for trial in recording.trials(4.0)]


@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr"])
@pytest.mark.parametrize(
    ("marker", "duration", "n_samples"),
    [
        ("769", 1.252, 1000),
        ("OVTK_GDF_Left", 1, 1000),
        ("left", 1.25, 1000),
        ("Left", 0.1, 1000),
        ("769", 3, 750),
        ("left", 1, 250),
    ],
)
def test_the_arrows_or_the_pulses_duration_is_not_the_trials(tmp_path, ending, marker, duration, n_samples):
    events = [Event(500, marker, duration), Event(600, "BAD_blink", 0.2)]
    export_recording(Recording(SIGNAL, 250, NAMES, events), path := tmp_path / f"a.{ending}")
    recording = read_recording(path)
    assert spans(recording) == [("left", 500, n_samples)]
    assert recording.events[1].duration == pytest.approx(0.2, abs=1e-4)


def test_a_models_own_classes_get_the_same_rules():
    events = [Event(500 + 4 * frame, "SINGING", 0.01) for frame in range(60)]
    assert spans(Recording(SIGNAL, 250, NAMES, events).with_classes(["singing"])) == [("singing", 500, 1000)]


@pytest.mark.parametrize("n_frames", [2, 75])
def test_a_cue_that_is_sent_on_each_frame_is_one_cue_live_and_stored(tmp_path, save, n_frames):
    cues = [(500, "left"), (2500, "left"), (4500, "right")]
    sent = [Event(at + 4 * frame, label) for at, label in cues for frame in range(n_frames)]
    script = Script(NAMES, 250).send(SIGNAL.astype("f4"))
    for event in sent:
        script.mark([event.label], START + event.sample / 250)
    played = script.play(Decoder.generic(250, NAMES), record=tmp_path / "a.xdf")
    assert played.cues == cues
    for path in (tmp_path / "a.xdf", save(Recording(SIGNAL, 250, NAMES, sent))):
        assert [(cue.sample, cue.label) for cue in read_recording(path).cues] == cues


def test_in_a_replay_only_a_cue_on_the_same_sample_is_a_repeat():
    repeats = Repeats(250, are_settled=True)
    assert [repeats.is_repeat(Event(sample, "left")) for sample in (500, 500, 501)] == [False, True, False]


def test_brief_stored_trials_of_one_class_are_no_repeats(tmp_path):
    np.savez(tmp_path / "a.npz", X=SIGNAL.reshape(100, 100, 3).swapaxes(1, 2), y=[1] * 100, fs=250)
    assert spans(read_recording(tmp_path / "a.npz")) == [("left", 100 * at, 100) for at in range(100)]


@pytest.mark.parametrize("ending", ["set", "mat"])
def test_an_epochs_cue_is_its_event_at_time_zero(tmp_path, ending):
    sides, events, epochs = ["left", "right"] * 4, [], []
    for number, side in enumerate(sides):
        own = [("beep", -800.0), (side, 0.0), ("screen", 0.0), ("blink", 900.0)]
        epochs.append(
            (len(events) + np.arange(1.0, 5), *(np.array(column, object) for column in zip(*own, strict=True)))
        )
        events += [(kind, number * 1250 + 251 + ms / 4, number + 1.0) for kind, ms in own]
    struct = {"nbchan": 3.0, "trials": 8.0, "pnts": 1250.0, "srate": 250.0, "xmin": -1.0, "xmax": 3.996}
    struct["data"] = SIGNAL.reshape(8, 1250, 3).T.astype("f4")
    struct["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", "O")])
    struct["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("epoch", "O")])
    struct["epoch"] = np.array(epochs, [("event", "O"), ("eventtype", "O"), ("eventlatency", "O")])
    savemat(path := tmp_path / f"a.{ending}", {"EEG": struct}, appendmat=False)
    assert spans(read_recording(path)) == [(side, 1250 * at + 250, 1000) for at, side in enumerate(sides)]


@pytest.mark.parametrize(
    ("names", "are_whole"),
    [(["beep/left", "beep/right", "beep/left/blink"], False), (["real/left", "real/right", "imagined/left"], True)],
)
def test_an_epoch_that_mne_names_by_all_its_events_is_labelled_by_its_cue(names, are_whole):
    events = np.c_[np.arange(3), np.zeros(3, int), np.arange(3)]
    info, codes = mne.create_info(NAMES, 250, "eeg"), dict(zip(names, range(3), strict=True))
    epochs = mne.EpochsArray(
        SIGNAL[:3000].reshape(3, -1, 3).swapaxes(1, 2) * 1e-6, info, events, 0, codes, verbose="error"
    )
    assert [cue.label for cue in Recording.from_mne(epochs).cues] == (names if are_whole else ["left", "right", "left"])


def test_a_class_is_the_same_in_any_letter_case_and_form_of_unicode(tmp_path):
    decomposed = unicodedata.normalize("NFD", "zählen")
    recordings = []
    for number, labels in enumerate([["Zählen", "Idle", decomposed, "IDLE"], [decomposed, "idle", "ZÄHLEN", "idle"]]):
        np.savez(path := tmp_path / f"{number}.npz", X=SIGNAL.reshape(4, -1, 3).swapaxes(1, 2), y=labels, fs=250)
        recordings.append(read_recording(path))
    for order in (1, -1):
        assert [[cue.label for cue in one.cues] for one in in_agreement(recordings[::order])] == [
            ["Zählen", "idle"] * 2
        ] * 2


@pytest.mark.slow
def test_idle_is_never_a_command_however_it_is_spelled():
    run = simulate(18, classes=["left", "right", "rest"])
    events = [replace(event, label=event.label.replace("rest", "Idle")) for event in run.events]
    decoder = train(replace(run, events=events, classes=["left", "right", "Idle"]))
    assert (decoder.classes, decoder.model.commands) == (["left", "right", "idle"], ["left", "right"])


def test_an_electrodes_old_name_finds_its_new_one():
    assert find_channels(["T7", "p8", "F7-T7"], ["F7-T3", "EEG T6-REF", "T3"]) == [2, 1, 0]
    assert find_channels(["t7", "t3"], ["T3", "T7"]) == [1, 0]


def test_a_biosemis_pause_is_a_break_live_and_stored(tmp_path):
    status = np.full(len(SIGNAL), 0x980000 - 2**24)
    status[:250] |= 1 << 16
    status[5000:5250] |= 1 << 16
    signals = [
        edfio.BdfSignal(one, 250, label=name, physical_dimension="uV")
        for one, name in zip(SIGNAL.T, NAMES, strict=True)
    ]
    signals.append(edfio.BdfSignal(status * 1.0, 250, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    Script([*NAMES, "Status"], 250).send(np.c_[SIGNAL, status].astype("f4")).play(record=tmp_path / "a.xdf")
    for name in ("a.bdf", "a.xdf"):
        recording = read_recording(tmp_path / name)
        assert (recording.breaks, recording.events) == ([5000], [])


def discontinuous_edf(path, annotations):
    """Its 40 s of signal were taken from 0 to 10 s, and from 100 to 130 s."""
    signals = [
        edfio.EdfSignal(one, 250, label=name, physical_dimension="uV")
        for one, name in zip(SIGNAL.T, NAMES, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "x" * 200)]).write(path)
    content = bytearray(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    size = (len(content) - 1280) // 40
    for record, start in enumerate([*range(10), *range(100, 130)]):
        text = b"+%d\x14\x14\0" % start + (b"" if record else annotations)
        content[1280 + record * size + 1500 : 1280 + (record + 1) * size] = text.ljust(size - 1500, b"\0")
    path.write_bytes(content)
    return path


def test_annotations_keep_their_true_times_across_a_pause(tmp_path):
    texts = b"+9\x1592\x14BAD cable\x14\0+50\x154\x14left\x14\0+110\x154\x14right\x14two\nlines\x14\0"
    recording = read_recording(discontinuous_edf(tmp_path / "a.edf", texts))
    bad = [Event(2250, "BAD cable", 1.0), Event(2500, "BAD cable", 1.0)]
    assert recording.events == [*bad, Event(5000, "right", 4.0), Event(5000, "two\nlines", 4.0)]
    assert recording.breaks == [2500]


def test_stages_from_another_file_are_placed_across_a_pause_too(tmp_path):
    (tmp_path / "stages.txt").write_text("W\nN1\nN2\nN3\nR\n")
    recording = read_recording(discontinuous_edf(tmp_path / "a.edf", b""), labels=tmp_path / "stages.txt")
    assert recording.events == [Event(0, "W", 10.0), Event(2500, "N3", 20.0), Event(7500, "R", 10.0)]


def test_tables_that_were_joined_have_a_break_where_the_header_comes_again(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", SIGNAL[:700], "%.3f", ",", header="C3,Cz,C4", comments="")
    path.write_text(path.read_text() * 3)
    assert read_recording(path, sfreq=250).breaks == [700, 1400]


@pytest.mark.parametrize("level", [0, 1, 4095])
@pytest.mark.parametrize("ending", ["csv", "npy", "edf"])
def test_a_constant_column_is_no_eeg_but_one_that_was_flat_for_a_while_is(tmp_path, ending, level):
    path, table = tmp_path / f"a.{ending}", np.c_[SIGNAL, np.full(len(SIGNAL), level)]
    table[2000:8000, 1] = 0
    if ending == "edf":
        export_recording(Recording(table, 250, ["ch1", "ch2", "ch3", "ch4"]), path)
    else:
        np.save(path, table) if ending == "npy" else np.savetxt(path, table, "%.4f", ",")
    recording = read_recording(path, sfreq=250)
    assert recording.ch_names == ["ch1", "ch2", "ch3"]
    assert "constant" in recording.left_out["ch4"]
    assert common_channels([recording, Recording(table, 250, ["ch1", "ch2", "ch3", "ch4"])]) == ["ch1", "ch2", "ch3"]


@pytest.mark.parametrize("header", ["timestamp,1,2,3", "timestamp,0,1,2", "My recorder\nTime,1,2,3"])
def test_a_header_may_number_its_channels(tmp_path, header):
    table = np.c_[1.7e9 + np.arange(len(SIGNAL)) / 250, SIGNAL]
    np.savetxt(tmp_path / "a.csv", table, "%.6f", ",", header=header, comments="")
    recording = read_recording(tmp_path / "a.csv")
    assert (recording.sfreq, recording.ch_names, recording.start.timestamp()) == (250, ["ch1", "ch2", "ch3"], 1.7e9)
    np.testing.assert_allclose(recording.data, SIGNAL, atol=1e-4)


def arrivals(sfreq, size, lost, jitter):
    noise = np.random.default_rng(0)
    packets = np.flatnonzero(noise.random(30_000 // size) >= lost)
    return np.repeat(np.maximum.accumulate(packets * size / sfreq + noise.uniform(0, jitter, len(packets))), size)


@pytest.mark.parametrize(
    ("sfreq", "size", "lost", "jitter"),
    [
        (250, 10, 0.08, 0.005),
        (250, 1, 0.08, 0),
        (256, 12, 0.025, 0.005),
        (512, 1, 0, 0),
        (213, 4, 0, 0.02),
        (250, 10, 0, 0.045),
    ],
)
def test_lost_packets_do_not_lower_the_rate(sfreq, size, lost, jitter):
    assert certain_rate(arrivals(sfreq, size, lost, jitter).round(3)) == pytest.approx(sfreq, rel=1e-3)


def test_a_rate_that_losses_and_jitter_hide_is_asked_for():
    with pytest.raises(BciStreamError, match="--sfreq"):
        certain_rate(arrivals(250, 10, 0.08, 0.045))


@pytest.mark.parametrize("factor", [1, 1e-3, 1e-6])
def test_millivolts_are_told_as_volts_are_live_and_stored(tmp_path, factor):
    np.savetxt(tmp_path / "a.csv", SIGNAL * factor, "%.7g", ",")
    Script(NAMES, 250).send((SIGNAL * factor).astype("f4")).play(record=tmp_path / "a.xdf")
    for name in ("a.csv", "a.xdf"):
        np.testing.assert_allclose(read_recording(tmp_path / name, sfreq=250).data, SIGNAL, rtol=1e-5)


@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr"])
def test_set_iii_keeps_its_numbers_also_through_an_export(tmp_path, ending):
    trials = SIGNAL[: 4 * 1152].reshape(4, 1152, 3).transpose(1, 2, 0) / 200
    savemat(tmp_path / "a.mat", {"x_train": trials, "y_train": [1, 2, 1, 2]})
    export_recording(read_recording(tmp_path / "a.mat"), path := tmp_path / f"a.{ending}")
    np.testing.assert_allclose(read_recording(path).data, SIGNAL[: 4 * 1152] / 200, atol=1e-4)


@pytest.mark.slow
def test_a_model_of_an_earlier_release_gets_millivolts_as_it_was_trained_on_them(tmp_path, caplog):
    run = simulate(8)
    np.savetxt(path := tmp_path / "a.csv", run.data / 1000, "%.9g", ",", header=",".join(run.ch_names), comments="")
    as_stored = replace(read_recording(path, sfreq=256, unit="uV"), events=run.events)
    decoder = train(as_stored, load_config("brodu-table1"))
    decoder.save(tmp_path / "new.bci")
    with zipfile.ZipFile(tmp_path / "new.bci") as new, zipfile.ZipFile(tmp_path / "old.bci", "w") as old:
        old.writestr("model.json", json.dumps(json.loads(new.read("model.json")) | {"takes_millivolts": True}))
        for name in set(new.namelist()) - {"model.json"}:
            old.writestr(name, new.read(name))
    found = Decoder.load(tmp_path / "old.bci").predict(replace(read_recording(path, sfreq=256), events=run.events))
    np.testing.assert_allclose(found.probabilities, decoder.predict(as_stored).probabilities, atol=1e-3)
    assert caplog.text.count("give --unit mV") == 1


@pytest.mark.parametrize("name", ["version1/model.bci", "version3/model.bci"])
def test_every_earlier_model_takes_millivolts_also_once_it_is_saved_again(pytestconfig, tmp_path, name):
    Decoder.load(pytestconfig.rootpath / "tests/compatibility" / name).save(tmp_path / "again.bci")
    assert Decoder.load(tmp_path / "again.bci").model.takes_millivolts


def test_physionets_run_is_known_by_its_name_however_that_goes_on(save):
    path = save(Recording(SIGNAL, 160, NAMES, [Event(9, "T1", 4.1), Event(2000, "T2", 4.1)]), "clean_S001R06")
    assert [cue.label for cue in read_recording(path).cues] == ["fists", "feet"]


def test_the_channels_of_set_2a_get_their_names_and_keep_their_numbers(save):
    names = ["Fz", *range(6), "C3", 6, "Cz", 7, "C4", *range(8, 15), "Pz", 15, 16]
    recording = read_recording(save(Recording(np.tile(SIGNAL, 8)[:, :22], 250, [f"EEG-{name}" for name in names])))
    assert recording.ch_names[:4] == ["Fz", "FC3", "FC1", "FCz"]
    np.testing.assert_array_equal(recording.including(["EEG-0"]).data[:, -1], recording.data[:, 1])


@pytest.mark.parametrize(
    ("people", "states", "expected"),
    [
        (["persona", "personb"], ["busy", "calm"], {"busy", "calm"}),
        (["subject_anna", "subject_ben"], ["busy", "calm"], {"busy", "calm"}),
        (["anna"], ["eyes_open", "eyes_closed", "sums"], {"eyes_open", "eyes_closed", "sums"}),
        (["anna", "ben"], ["busy", "calm"], None),
    ],
)
def test_a_persons_name_is_no_class(tmp_path, people, states, expected):
    for at, name in enumerate(
        f"{person}-{state}-{take}" for person in people for state in states for take in (1, 2, 3)
    ):
        np.save(tmp_path / f"{name}.npy", SIGNAL[300 * at :][:300])
    if expected is None:
        with pytest.raises(BciStreamError, match="--events busy=busy"):
            read_trial_files([str(tmp_path)], "name", ReadOptions(sfreq=250))
    mapping = None if expected else {state: state for state in states}
    recording = read_trial_files([str(tmp_path)], "name", ReadOptions(sfreq=250, events=mapping))
    assert {cue.label for cue in recording.cues} == (expected or set(states))


def test_mne_objects_keep_their_start():
    raw = mne.io.RawArray(SIGNAL.T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error").set_meas_date(1.7e9)
    assert Recording.from_mne(raw.crop(2)).crop(250, 500).to_mne().info["meas_date"].timestamp() == 1.7e9 + 3
