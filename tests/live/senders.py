"""Other people's LSL programs, written against pylsl alone, and a way to step a session by hand."""

import time
import uuid

import numpy as np
import pylsl

from bci_stream import simulate
from bci_stream.decoding.decisions import Decisions
from bci_stream.live.loop import LiveLoop
from bci_stream.live.lsl_receiver import LslReceiver
from bci_stream.live.source import Source
from bci_stream.recordings.options import ReadOptions

RUN = simulate(6, seed=9)
PATIENCE = 60


def amplifier(name, labels=RUN.ch_names, unit="microvolts", sfreq=256, kind="float32", source_id=None):
    info = pylsl.StreamInfo(name, "EEG", 8, sfreq, kind, source_id or uuid.uuid4().hex)
    if labels:
        info.set_channel_labels(labels)
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, kind="string"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, kind, uuid.uuid4().hex))


def connect(name, markers=(), **options):
    return Source(LslReceiver(name, markers, PATIENCE), ReadOptions(**options))


def reads(source, markers):
    """Whether this very source is attached to the marker outlet."""
    return markers.get_info().uid() in source._receiver._markers._attached and markers.have_consumers()


def listen(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=PATIENCE)[0])
    inlet.open_stream(PATIENCE)
    return inlet


def drain(inlet, n_samples):
    values, stamps = inlet.pull_chunk(PATIENCE, n_samples)
    assert len(stamps) == n_samples
    return values, stamps


def wait_until(condition, step=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        step()


class Rig:
    """A session that the test steps, with all that came out of it."""

    def __init__(self, name, decoder=None, markers=(), record=None, **options):
        self.source = connect(name, markers, **options)
        self.loop = LiveLoop(self.source, decoder, record=record)
        self.loop.open()
        self.pieces, self._decisions = [], []
        self.loop.watchers.append(lambda piece, made: (self.pieces.append(piece), self._decisions.append(made)))

    def until(self, condition):
        wait_until(condition, lambda: self.loop.step(0.02))

    def until_it_reads(self, markers):
        self.until(lambda: reads(self.source, markers))

    def feed(self, outlet, samples, stamps):
        """Send samples, and step until they have all come through."""
        expected = self.n_samples + len(samples)
        outlet.push_chunk(samples, list(stamps))
        self.until(lambda: self.n_samples >= expected)

    def health(self):
        before = self.source.health
        self.until(lambda: self.source.health is not before)
        return self.source.health

    @property
    def n_samples(self):
        return sum(len(piece.samples) for piece in self.pieces)

    @property
    def samples(self):
        return np.concatenate([piece.samples for piece in self.pieces])

    @property
    def cues(self):
        return [(cue.sample, cue.label) for cue in self.loop.scoreboard.cues]

    @property
    def breaks(self):
        return [piece.first for piece in self.pieces if piece.after_cut or piece.n_missing]

    @property
    def decisions(self):
        return Decisions.joined(self._decisions)
