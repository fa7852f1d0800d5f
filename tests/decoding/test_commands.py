"""Commands without cues: rest, the budget, switches and the gate."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bci_stream import BciStreamError, Decoder, Event, Recording, load_config, read_recording, simulate, train
from bci_stream.decoding.commands.threshold import ThresholdRule
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import FUSED, cross_validate
from bci_stream.recordings.joining import from_trials
from bci_stream.recordings.simulator import SimulatedSubject
from bci_stream.training.subject_data import SubjectData
from tests.live.scripted import Script

LATER = simulate(12, seed=5)


def onsets(decisions):
    commands = decisions.commands
    return [
        (t, now)
        for t, now, before in zip(decisions.times, commands, [None, *commands], strict=False)
        if now and now != before
    ]


def counted(decoder, recording, seconds=4.0):
    """Hits, wrong commands, false commands and seconds of rest, spelled out by their definitions."""
    decisions = decoder.predict(replace(recording, events=[]))
    given, at_rest = onsets(decisions), np.ones(len(decisions), bool)
    n_hits = n_wrong = 0
    for cue in recording.cues:
        start = cue.sample / recording.sfreq
        first = next((command for time, command in given if start <= time < start + seconds + 0.5), None)
        n_hits += first == cue.label
        n_wrong += first not in (cue.label, None)
        at_rest &= (decisions.times < start) | (decisions.times >= start + seconds + 1.5)
    n_false = np.isin([time for time, _ in given], decisions.times[at_rest]).sum()
    return np.array([n_hits, n_wrong, n_false, at_rest.sum() / decoder.frame_rate])


def resting(minutes):
    return Recording(SimulatedSubject(seed=77).next(minutes * 60 * 256), 256, LATER.ch_names)


@pytest.mark.slow
def test_ten_minutes_of_rest_keep_to_the_budget_and_a_larger_budget_gives_more(decoder):
    rest = resting(10)
    assert len(onsets(decoder.predict(rest))) <= 12
    lenient = decoder.for_input(256, rest.ch_names)
    lenient.set_budget(8)
    assert 30 < len(onsets(lenient.push(rest.data))) < 160


@pytest.mark.slow
def test_every_fusion_rule_spends_the_same_budget():
    rest = resting(12)
    rates = [
        len(onsets(train(simulate(24), load_config(fusion=rule, evidence={"false_per_minute": 3})).predict(rest))) / 12
        for rule in ("sum", "majority")
    ]
    assert all(1.5 <= rate <= 4.5 for rate in rates)
    assert max(rates) < 1.5 * min(rates)


def long_trials(seed):
    """24 trials of 8 s, with pauses of 3 s."""
    subject = SimulatedSubject(128, seed)
    parts, cues = [subject.next(5 * 128)], []
    for label in np.random.default_rng(seed).permutation(["left", "right"] * 12).tolist():
        cues.append(Event(sum(map(len, parts)), label, 8.0))
        for subject.imagining, seconds in ((label, 8), (None, 3)):
            parts.append(subject.next(seconds * 128))
    return Recording(np.concatenate(parts), 128, subject.ch_names, cues)


@pytest.mark.slow
def test_imagery_that_fills_most_of_the_time_gets_its_commands():
    n_hits, n_wrong, _, _ = counted(train(long_trials(1)), long_trials(2), seconds=8.0)
    assert n_hits >= 0.8 * 24
    assert n_wrong <= 2


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["S001", "S003"])
def test_eyes_that_open_and_close_in_rest_give_few_commands(data, subject):
    closed, opened = (read_recording(data / f"physionet-mi-more/{subject}R0{run}.edf") for run in (2, 1))
    pieces = [run.data[start : start + 2400] for start in range(0, 9600, 2400) for run in (closed, opened)]
    rest = Recording(np.concatenate(pieces), 160, closed.ch_names)
    runs = [read_recording(path, keep=rest.ch_names) for path in sorted(data.glob(f"physionet-mi/{subject}R*"))]
    for decoder in (train(runs), Decoder.generic(160, rest.ch_names, ["right", "rest"])):
        assert len(onsets(decoder.predict(rest))) <= 6


@pytest.fixture(scope="module")
def one_class_all_the_time(decoder):
    return counted(decoder, simulate(60, classes=["left"], seed=5))


def test_one_class_used_all_the_time_drags_in_no_other_command(one_class_all_the_time):
    _, n_wrong, n_false, _ = one_class_all_the_time
    assert n_wrong + n_false <= 3


@pytest.mark.xfail(strict=True, reason="The level of rest rises with so much imagery, which leaves 40 hits of 60.")
def test_one_class_used_all_the_time_keeps_nearly_all_its_hits(one_class_all_the_time):
    assert one_class_all_the_time[0] >= 55


def test_a_weaker_electrode_does_not_hold_a_command_for_ever(decoder):
    decisions = decoder.predict(resting(4).scaled(np.where(np.isin(LATER.ch_names, ["C3", "CP3", "FC3"]), 0.5, 1)))
    assert np.mean(decisions.command_indices[decisions.times > 60] >= 0) < 0.05


def test_an_electrode_that_weakens_during_a_run_does_not_either(decoder):
    samples = resting(4).data
    samples[60 * 256 :] *= np.where(np.isin(LATER.ch_names, ["C3", "CP3", "FC3"]), 0.5, 1).astype(np.float32)
    decisions = decoder.predict(Recording(samples, 256, LATER.ch_names))
    assert np.mean(decisions.command_indices[decisions.times > 110] >= 0) < 0.05


def holding(label, lead=20):
    subject, parts = SimulatedSubject(seed=9), []
    for subject.imagining, seconds in ((None, lead), (label, 30), (None, 20)):
        parts.append(subject.next(256 * seconds))
    return Recording(np.concatenate(parts), 256, LATER.ch_names)


@pytest.mark.parametrize(("label", "lead"), [("left", 5), ("right", 20), ("left", 90)])
def test_a_command_lasts_as_long_as_the_imagery(decoder, label, lead):
    decisions = decoder.predict(holding(label, lead))
    is_given, times = np.array(decisions.commands) == label, decisions.times - lead
    assert is_given[(times > 3) & (times < 30)].mean() > 0.95
    assert np.mean(decisions.command_indices[times > 33] >= 0) < 0.15


@pytest.mark.slow
def test_pauses_between_cues_set_the_threshold_anew(decoder):
    """The rhythms wax and wane at rest, as they did not in the calibration. Cues every half minute show that."""
    rest = resting(12)
    waves = np.exp(
        0.25 * np.column_stack([noise(rest.n_samples + shift, 0.05, 0.3, 256)[shift:] for shift in (5000, 25000)])
    )
    restless = replace(rest, samples=rest.data * waves[:, [0, 0, 1, 0, 0, 1, 0, 1]])
    cued = replace(restless, events=[Event(256 * at, "unknown", 0.5) for at in range(30, 720, 30)])
    n_uncued, n_cued = (sum(time > 240 for time, _ in onsets(decoder.predict(run))) for run in (restless, cued))
    assert n_uncued > 16
    assert n_cued < 0.6 * n_uncued


@pytest.mark.slow
def test_a_short_calibration_gives_commands_under_a_budget():
    decoder = train(simulate(6))
    assert counted(decoder, simulate(24, seed=5))[0] >= 10
    assert len(onsets(decoder.predict(resting(10)))) <= 12


@pytest.mark.slow
def test_held_out_commands_are_those_of_the_live_decoder():
    study = SubjectData([simulate(24)], load_config(), [LATER])
    tally = cross_validate(study, make_splits(study, "test")[1])[FUSED].commands
    assert (tally.n_hits, tally.n_wrong, tally.n_false, tally.rest_seconds) == tuple(
        counted(train(simulate(24)), LATER)
    )
    assert tally.n_hits >= 11


@pytest.mark.slow
def test_a_subject_at_chance_gets_almost_no_commands_and_is_told_why(caplog):
    decoder = train(replace(resting(4), events=simulate(36).events))
    assert "almost no commands" in caplog.text
    assert len(onsets(decoder.predict(Recording(SimulatedSubject(seed=1).next(256 * 300), 256, LATER.ch_names)))) <= 1


def test_trials_without_rest_keep_the_fixed_rule(caplog):
    run = simulate(16)
    trials = np.array([run.read(cue.sample, cue.sample + 1024) for cue in run.cues])
    decoder = train(from_trials(trials, [cue.label for cue in run.cues], 256, run.ch_names, 0))
    assert "too little rest" in caplog.text
    assert counted(decoder, LATER)[0] >= 4
    with pytest.raises(BciStreamError, match="no budget"):
        decoder.set_budget(1)


@pytest.mark.parametrize("stricter", [{"threshold": 0.9}, {"dwell": 1.5}])
@pytest.mark.slow
def test_a_stricter_threshold_or_dwell_only_takes_commands_away(decoder, stricter):
    strict = train(simulate(24), load_config(evidence=stricter))
    usual = decoder.for_input(256, LATER.ch_names)
    for one in (usual, strict):
        one.set_budget(8)
    before, after = (one.push(resting(3).data) for one in (usual, strict))
    assert len(onsets(after)) < len(onsets(before))
    assert all(command in (None, earlier) for command, earlier in zip(after.commands, before.commands, strict=True))
    assert counted(strict, LATER)[0] >= 6


@pytest.mark.slow
def test_a_switch_is_trained_on_one_class_and_its_pauses(tmp_path):
    train(simulate(24, classes=["feet"]), load_config(evidence={"switch": "feet"})).save(tmp_path / "switch.bci")
    decoder = Decoder.load(tmp_path / "switch.bci")
    assert set(decoder.classes) == {"feet", "rest"}
    assert counted(decoder, simulate(12, classes=["feet"], seed=5))[0] >= 9
    assert "rest" not in decoder.predict(resting(2)).commands


def test_a_class_named_rest_is_no_command_under_a_threshold_either():
    run = simulate(24)
    events = [replace(event, label=event.label.replace("left", "rest")) for event in run.events]
    evidence = {"threshold": 0.7, "false_per_minute": None}
    decoder = train(replace(run, events=events).with_classes(["rest"]), load_config(evidence=evidence))
    assert set(decoder.predict(LATER).commands) == {"right", None}


@pytest.mark.slow
def test_a_switch_is_suggested_when_left_and_right_look_alike(cli, save, tmp_path):
    run = simulate(40, classes=["right"])
    events = [replace(event, label=["left", "right"][number % 2]) for number, event in enumerate(run.events)]
    file = save(replace(run, events=events))
    printed = cli("train", file, "-o", tmp_path / "a.bci")
    assert "A switch would serve better" in printed.out
    assert re.search("can hardly be told apart.*--switch", printed.err)
    cli("train", file, "-o", tmp_path / "b.bci", "--switch", "right")
    assert set(Decoder.load(tmp_path / "b.bci").predict(LATER).commands) == {"right", None}


def noise(n_samples, low, high, sfreq):
    sections = signal.butter(4, (low, min(high, 0.48 * sfreq)), "bandpass", fs=sfreq, output="sos")
    filtered = signal.sosfilt(sections, np.random.default_rng(0).normal(size=n_samples))
    return filtered / filtered.std()


FAULTS = {
    "flat": lambda x, t, fs: 0 * x,
    "railed": lambda x, t, fs: 0 * x + 187_500,
    "floating": lambda x, t, fs: x + 2000 * np.sin(2 * np.pi * 50 * t) + 300 * noise(len(t), 0.2, 5, fs),
    "muscle": lambda x, t, fs: x + 60 * noise(len(t), 20, 100, fs),
    "movement": lambda x, t, fs: x + 400 * noise(len(t), 1, 5, fs),
    "blinks": lambda x, t, fs: x + 250 * np.sin(np.pi * np.clip(t % 1.5 / 0.35, 0, 1)) ** 2,
    "mains": lambda x, t, fs: x + 300 * np.sin(2 * np.pi * 50.05 * t),
}


def spoilt(recording, fault, start=20, stop=40):
    samples, sfreq = recording.data.astype(float), recording.sfreq
    part = samples[round(start * sfreq) : round(stop * sfreq), recording.ch_names.index("C3")]
    part[:] = FAULTS[fault](part, np.arange(len(part)) / sfreq, sfreq)
    return replace(recording, samples=samples)


@pytest.fixture(scope="module", params=["simulated", "stored without bounds", "physionet"])
def subject(request, decoder):
    if request.param == "physionet":
        runs = [read_recording(request.getfixturevalue("data") / f"physionet-mi/S007R{n:02}.edf") for n in (4, 8, 12)]
        return train(runs[:2]), runs[2]
    old = replace(decoder.model, gate_bounds=None, rule=ThresholdRule())
    return decoder if request.param == "simulated" else Decoder(old), LATER


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_the_gate_closes_on_a_fault_names_it_and_opens_again(subject, fault):
    decoder, recording = subject
    decisions = decoder.predict(spoilt(recording, fault))
    during = (decisions.times >= 21.5) & (decisions.times < 40)
    if fault in ("blinks", "mains"):
        assert np.count_nonzero(decisions.verdicts) <= np.count_nonzero(decoder.predict(recording).verdicts) + 4
    else:
        assert decisions.verdicts[during].all()
        assert decisions.gate[np.flatnonzero(during)[100]] == f"C3: {fault}"
        assert np.all(decisions.command_indices[during] < 0)
    assert np.mean(decisions.verdicts[(decisions.times < 20) | (decisions.times > 44)] > 0) < 0.05


def test_the_gate_does_not_depend_on_the_chunking(subject):
    decoder, recording = subject
    recording = spoilt(recording, "muscle", 9, 14).crop(0, 6000)
    live = decoder.for_input(recording.sfreq, recording.ch_names)
    verdicts = np.concatenate([live.push(chunk).verdicts for chunk in np.array_split(recording.data, 700)])
    np.testing.assert_array_equal(verdicts, decoder.predict(recording).verdicts)


@pytest.mark.parametrize("fault", ["flat", "railed", "floating", "muscle"])
def test_a_bad_channel_gives_no_command_while_imagery_is_held(decoder, fault):
    decisions = decoder.predict(spoilt(holding("right"), fault, 10, 70))
    assert not any(np.array(decisions.commands)[decisions.times > 11.5])


@pytest.mark.parametrize(("gain", "start"), [(6, 0), (4, 30), (0.25, 30), (0.001, 0)])
def test_a_change_of_scale_is_named_and_taken_out(decoder, caplog, gain, start):
    run = simulate(24, seed=5)
    scaled = replace(run, samples=run.data * np.where(np.arange(run.n_samples) >= 256 * start, gain, 1)[:, None])
    decisions, plain = decoder.predict(scaled), decoder.predict(run)
    (found,) = re.findall(r"have ([\d.]+) times the usual", caplog.text)
    assert float(found) == pytest.approx(gain, rel=0.25)
    assert "all channels: change of scale" in decisions.gate
    assert not decisions.verdicts[decisions.times > start + 5].any()
    assert counted(decoder, scaled)[0] >= counted(decoder, run)[0] - 2
    assert list(decisions.by_trial().values())[6:] == list(plain.by_trial().values())[6:]
    live = decoder.for_input(256, run.ch_names)
    pieces = [live.push(chunk) for chunk in np.array_split(scaled.data[: 256 * 50], 999)]
    whole = decoder.for_input(256, run.ch_names).push(scaled.data[: 256 * 50])
    assert np.concatenate([piece.probabilities for piece in pieces]).tobytes() == whole.probabilities.tobytes()
    assert [command for piece in pieces for command in piece.commands] == whole.commands


@pytest.mark.parametrize("band", [(1, 5), (20, 100), (1, 120)], ids=["movement", "muscle", "white noise"])
def test_a_fault_on_every_channel_is_not_taken_for_a_change_of_scale(decoder, caplog, band):
    added = np.column_stack([np.roll(noise(LATER.n_samples, *band, 256), 999 * channel) for channel in range(8)])
    decisions = decoder.predict(replace(LATER, samples=LATER.data + 150 * added))
    assert decisions.verdicts[decisions.times > 2].all()
    assert "change of scale" not in caplog.text


@pytest.mark.parametrize("fault", ["floating", "muscle"])
@pytest.mark.slow
def test_a_channel_that_was_bad_all_through_calibration_is_named_and_left_out(caplog, fault):
    run = spoilt(simulate(24), fault, 0, 1000)
    run = replace(run, samples=run.data + np.outer(noise(run.n_samples, 30, 90, 256), np.eye(8)[3]) * 20)
    decoder = train(run)
    assert "Channel C3 is bad all through" in caplog.text
    assert set(LATER.ch_names) - set(decoder.model.inputs) == {"C3"}
    assert counted(decoder, LATER)[0] >= 6
    assert "C3" in train(run, load_config(conditioning={"channels": ["C3", "C4"]})).model.inputs
    assert "The config names it" in caplog.text


@pytest.mark.parametrize(("n_left", "n_right", "follows"), [(8, 0, True), (6, 0, True), (3, 3, False), (2, 0, False)])
def test_spoilt_trials_that_follow_a_class_are_pointed_out(caplog, n_left, n_right, follows):
    run = simulate(24)
    marked = [
        cue
        for label, n in (("left", n_left), ("right", n_right))
        for cue in [c for c in run.cues if c.label == label][:n]
    ]
    train(replace(run, events=[*run.events, *(Event(cue.sample, "BAD_muscle", 1.0) for cue in marked)]))
    assert ("spoilt trials are of the class left" in caplog.text) == follows
    assert f"{len(marked)} of 24 trials are" in caplog.text


def test_spoilt_and_bad_trials_are_left_out_and_counted(caplog):
    run = simulate(24)
    start = run.cues[3].sample / 256
    run = spoilt(run, "muscle", start, start + 4)
    decoder = train(replace(run, events=[*run.events, Event(run.cues[7].sample + 256, "BAD_cough", 1.0)]))
    assert "2 of 24 trials are left out" in caplog.text
    assert set(decoder.model.members[0].examples.trials) == set(range(24)) - {3, 7}


def test_a_jolt_too_brief_for_the_gate_is_left_out_of_training():
    run = simulate(24)
    start = run.cues[5].sample / 256 + 1
    run = spoilt(run, "floating", start, start + 0.25)
    decoder = train(run)
    assert not decoder.predict(run).verdicts.any()
    assert set(decoder.model.members[0].examples.trials) == set(range(24)) - {5}


@pytest.mark.slow
def test_changes_during_a_run_are_recorded_so_that_predict_repeats_them(decoder, tmp_path):
    changes = {300: {"false_per_minute": 20}, 900: {"fusion": "product", "members": ["cumulants/slda"]}}

    def operate(script):
        if len(script.pieces) in changes:
            script.loop.change(**changes.pop(len(script.pieces)))

    live = Script(LATER.ch_names).send(LATER.data).play(decoder, tmp_path / "run.xdf", operate).decisions
    again, unchanged = decoder.predict(read_recording(tmp_path / "run.xdf")), decoder.predict(replace(LATER, events=[]))
    assert again.commands == live.commands != unchanged.commands
    assert again.probabilities.tobytes() == live.probabilities.tobytes() != unchanged.probabilities.tobytes()


@pytest.fixture(scope="module")
def board_on_another_day(data):
    first, second = (
        [read_recording(path, events={"2": "left", "3": "right"}) for path in sorted(data.glob(f"openbci-lsl/day{n}*"))]
        for n in (1, 2)
    )
    decoder = train(first)
    return decoder, second, sum(counted(decoder, run, 5.5) for run in second)


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, reason="With its budget spent in full, more than 8 of the 100 trials get a wrong command."
)
def test_a_real_board_on_another_day_gives_few_wrong_commands(board_on_another_day):
    assert board_on_another_day[2][1] <= 8


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="Without the electrodes' names, 52 of the 100 trials are hits.")
def test_a_real_board_on_another_day_answers_most_trials(board_on_another_day):
    assert board_on_another_day[2][0] >= 55


@pytest.mark.slow
def test_a_real_board_on_another_day_keeps_to_the_budget(board_on_another_day):
    decoder, second, (_, _, n_false, rest_seconds) = board_on_another_day
    assert 60 * n_false / rest_seconds <= 1.5
    finals = [(run, decoder.predict(run).by_trial()) for run in second]
    assert sum(final[number] == cue.label for run, final in finals for number, cue in enumerate(run.cues)) >= 82
