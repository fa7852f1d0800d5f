"""What would flatter an accuracy is kept out of training."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bci_stream import BciStreamError, Decoder, load_config, read_recording, simulate, train

RUN, LATER = simulate(12, sfreq=128, seed=3), simulate(12, sfreq=128, seed=4)


def reopened(decoder, folder):
    decoder.save(folder / "start.bci")
    return Decoder.load(folder / "start.bci")


def resampled(run):
    events = [replace(event, sample=2 * event.sample) for event in run.events]
    return replace(run, samples=signal.resample_poly(run.data, 2, 1), sfreq=256, events=events)


@pytest.mark.parametrize(
    "copy",
    [lambda run: replace(run, samples=3 * np.round(run.data)), lambda run: run.crop(1001, run.n_samples), resampled],
    ids=["rounded", "cut", "resampled"],
)
def test_a_copy_of_the_starts_trials_is_refused(tmp_path, copy):
    with pytest.raises(BciStreamError, match=r"already learned .*--from"):
        train([LATER, copy(RUN)], start=reopened(train(RUN), tmp_path))


@pytest.mark.parametrize(
    "learn",
    [
        lambda: train(RUN, load_config("multifractal", features=["bandpower"])),
        lambda: Decoder.generic(RUN.sfreq, RUN.ch_names).learned_from(RUN),
        lambda: train(LATER, start=train(RUN)),
    ],
    ids=["with no adaptive member", "in use", "through its own start"],
)
def test_a_start_knows_its_trials_however_it_has_learned_them(tmp_path, learn):
    with pytest.raises(BciStreamError, match="already learned"):
        train(RUN, start=reopened(learn(), tmp_path))


@pytest.mark.slow
def test_real_trials_of_another_day_are_not_taken_for_copies(data):
    run = read_recording(data / "bci2-iii/BCIcomp2dataset3.mat", labels=data / "bci2-iii/y_test.mat")
    decoder = train(run.only_trials(140, None), start=train(run.only_trials(0, 140)))
    assert len(decoder.model.seen) == 280


def test_a_channel_that_any_file_marks_as_bad_is_not_trained_on(save, caplog):
    marked = read_recording(save(replace(RUN, bads=["Cz"])))
    assert set(train([LATER, marked]).model.inputs) == set(RUN.ch_names) - {"Cz"}
    assert "Cz is marked as bad" in caplog.text
    with pytest.raises(BciStreamError, match=r"Cz is marked as bad in its file\. Take it out"):
        train(marked, load_config(conditioning={"channels": ["C3", "Cz"]}))
