"""Public data by name, from a cache. No test here may reach the network."""

import socket

import edfio
import numpy as np
import pooch
import pytest

from bci_stream import BciStreamError, read_recording


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise ConnectionError("offline")

    monkeypatch.setattr(pooch.Pooch, "fetch", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    for variable in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))


def test_physionet_runs_come_from_the_cache(tmp_path, capsys):
    folder = tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S007"
    folder.mkdir(parents=True)
    for run in (4, 6, 8, 12):
        signal = edfio.EdfSignal(
            np.random.default_rng(run).normal(0, 20, 1600), 160, label="C3..", physical_dimension="uV"
        )
        edfio.Edf([signal], annotations=[edfio.EdfAnnotation(2, 4.1, "T2")]).write(folder / f"S007R{run:02}.edf")
    recording = read_recording("physionet:7")
    assert (recording.ch_names, recording.breaks) == (["C3"], [1600, 3200])
    assert [(cue.sample, cue.label) for cue in recording.cues] == [(320, "right"), (1920, "right"), (3520, "right")]
    assert [cue.label for cue in read_recording("physionet:7:6,4").cues] == ["feet", "right"]
    assert not capsys.readouterr().out


@pytest.mark.slow
def test_moabbs_fake_data_set_opens():
    recording = read_recording("moabb:FakeDataset:1")
    assert (recording.sfreq, recording.ch_names, len(recording.breaks)) == (128, ["C3", "Cz", "C4"], 3)
    assert len(recording.cues) == 4 * 60
    assert {cue.label for cue in recording.cues} == {"fake1", "fake2", "fake3"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("physionet:8", "not in the cache, and the download failed"),
        ("physionet:200", "1 to 109"),
        ("moabb:Nothing:1", "no data set Nothing"),
        ("moabb:FakeDataset:99", "Its subjects are 1, 2"),
    ],
)
def test_what_cannot_be_had_is_explained(name, message):
    with pytest.raises(BciStreamError, match=message):
        read_recording(name)
