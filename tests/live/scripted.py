"""A receiver that plays a script on a clock of its own, so that the live loop runs with no network and no waiting."""

from collections import deque
from xml.sax.saxutils import escape

import numpy as np

from bci_stream.decoding.decisions import Decisions
from bci_stream.live.loop import LiveLoop
from bci_stream.live.source import Source
from bci_stream.recordings.options import ReadOptions
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.interpreter import RawChunk

START = 5000.0


def described(name, kind, sfreq, channels, channel_format="float32"):
    """`channels` holds a label, or a dict of tags, for each channel; None for one that is not described."""
    entries = ({"label": one} if isinstance(one, str) else one for one in channels if one is not None)
    listed = "".join(
        "<channel>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for tag, text in entry.items()) + "</channel>"
        for entry in entries
    )
    return StreamDescription.parse(
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(channels)}</channel_count>"
        f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{channel_format}</channel_format>"
        f"<desc><channels>{listed}</channels></desc></info>"
    )


CUES = described("cues", "Markers", 0, ["marker"], "string")


class Script:
    """Add what is sent, with the times of its arrival, then `play`."""

    is_connected, in_sight = True, ()

    def __init__(self, channels, sfreq=256, channel_format="float32"):
        self.description = described("amplifier", "EEG", sfreq, channels, channel_format)
        self.marker_streams, self._time, self._sent = {}, START, []

    def send(self, values, stamps=None, arrivals=None, size=8):
        """By default the stamps are exact, and each chunk arrives with its last sample."""
        stamps = START + np.arange(len(values)) / self.description.sfreq if stamps is None else stamps
        arrivals = stamps if arrivals is None else arrivals
        for first in range(0, len(values), size):
            rows = slice(first, first + size)
            self._sent.append(RawChunk(self.description, values[rows], stamps[rows], 0.0, arrivals[rows][-1]))
        return self

    def mark(self, row, stamp, arrival=None, stream=CUES):
        values = np.array([[text.encode() for text in row]], object) if stream.is_text else np.array([row], "f4")
        self.marker_streams[stream.name] = True
        self._sent.append(RawChunk(stream, values, np.array([stamp]), 0.0, arrival or stamp))
        return self

    def play(
        self,
        decoder=None,
        record=None,
        during=None,
        on_change=(),
        learns=False,
        cue_stream=None,
        features=None,
        **options,
    ):
        self._waiting = deque(sorted(self._sent, key=lambda delivery: delivery.arrival))
        self.source = Source(self, ReadOptions(**options))
        if cue_stream:
            self.source.take_cues_only_from(cue_stream)
        self.loop = LiveLoop(self.source, decoder, features, record=record, publishes=False, learns=learns)
        self.pieces, made = [], []
        self.loop.watchers.append(lambda piece, decisions: (self.pieces.append(piece), made.append(decisions)))
        self.loop.on_change += on_change
        self.frames = []
        self.loop.on_frames.append(lambda frames, _: self.frames.append(frames.values))
        self.loop.open()
        while self._waiting:
            self.loop.step(0)
            if during:
                during(self)
        self._time += 0.3
        for _ in range(200):
            self.loop.step(0)
        self.loop.close()
        self.decisions = Decisions.joined(made) if decoder else None
        self.cues = [(cue.sample, cue.label) for cue in self.loop.scoreboard.cues]
        return self

    def now(self):
        return self._time

    def samples(self, timeout):
        return self._next() if self._waiting and self._waiting[0].stream is self.description else None

    def markers(self):
        return [self._next()] if self._waiting and self._waiting[0].stream is not self.description else []

    def _next(self):
        self._time = self._waiting[0].arrival
        return self._waiting.popleft()

    def open(self):
        pass

    close = reconnect = open
