"""The streams that we publish. docs/live.md gives their layouts."""

import socket
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.decoding.decisions import Decisions
from bci_stream.live.liblsl import lsl
from bci_stream.signals.events import Event
from bci_stream.signals.markers import marker_texts
from bci_stream.version import __version__

NO_COMMAND_TEXT = "none"
SOURCE_ID_PREFIX = "bci-stream:"
own_uids: set[str] = set()
"""The uids of the streams that this process has published."""
Notes = Iterable[tuple[str, object]]
"""What goes under desc/bci_stream in a stream's description."""
_BUFFERED_SECONDS = 360


def _new_info(name: str, kind: str, labels: Sequence[str], unit: str | None, sfreq: float, notes: Notes) -> Any:
    """Describe a stream.

    Its source id is the same in every run, which is what lets a consumer's inlet find it again after a restart.
    """
    source_id = f"{SOURCE_ID_PREFIX}{name}@{socket.gethostname()}".replace("'", "_")  # liblsl quotes it in a query.
    info = lsl().StreamInfo(name, kind, len(labels), sfreq, "string" if unit is None else "float32", source_id)
    channels = info.desc().append_child("channels")
    for label in labels:
        channel = channels.append_child("channel")
        for key, value in (("label", label), ("type", kind), ("unit", unit or "")):
            channel.append_child_value(key, value)
    # Without this, pyxdf would spread the stamps evenly over any gap.
    info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
    own = info.desc().append_child("bci_stream")
    for key, note in (("version", __version__), *notes):
        own.append_child_value(key, str(note))
    return info


def eeg_info(name: str, ch_names: Sequence[str], sfreq: float, notes: Notes) -> Any:
    return _new_info(name, "EEG", ch_names, "microvolts", sfreq, notes)


def marker_info(name: str, classes: Sequence[str] = ()) -> Any:
    """Describe a stream of markers. `classes` tells our own inlets which markers are cues."""
    return _new_info(name, "Markers", ["marker"], None, 0.0, [("class", label) for label in classes])


def _publish(info: Any, buffered_seconds: int = _BUFFERED_SECONDS) -> Any:
    outlet = lsl().StreamOutlet(info, max_buffered=buffered_seconds)
    own_uids.add(outlet.get_info().uid())
    return outlet


def new_outlet(
    name: str,
    kind: str,
    labels: Sequence[str],
    unit: str | None,
    sfreq: float = 0.0,
    notes: Notes = (),
    buffered_seconds: int = _BUFFERED_SECONDS,
) -> Any:
    """Publish a stream of float32 in `unit` or, without a unit, of strings."""
    return _publish(_new_info(name, kind, labels, unit, sfreq, notes), buffered_seconds)


def eeg_outlet(
    name: str, ch_names: Sequence[str], sfreq: float, notes: Notes, buffered_seconds: int = _BUFFERED_SECONDS
) -> Any:
    return _publish(eeg_info(name, ch_names, sfreq, notes), buffered_seconds)


class MarkerOutlet:
    def __init__(self, name: str, classes: Sequence[str] = ()) -> None:
        self.name = name
        self.outlet = _publish(marker_info(name, classes))

    def close(self) -> None:
        """Withdraw the stream now, so that another of its name can follow."""
        self.outlet = None

    def send(self, label: str, stamp: float, duration: float = 0.0) -> None:
        self.send_event(Event(0, label, duration), stamp)

    def send_event(self, event: Event, stamp: float) -> None:
        for text in marker_texts(event):
            self.outlet.push_sample([text], stamp)


class FeatureOutlet:
    def __init__(self, source: str, names: Sequence[str], frame_rate: float) -> None:
        notes = [("output", "features"), ("source", source)]
        self.outlet = new_outlet(f"{source}-features", "Features", names, "arbitrary", frame_rate, notes, 30)

    def send(self, values: FloatArray, stamps: list[float]) -> None:
        if self.outlet.have_consumers():
            self.outlet.push_chunk(values, stamps)


class DecisionOutlets:
    """NAME-decisions carries the fused probabilities per hop; NAME-commands and NAME-gate each change of theirs."""

    def __init__(self, source: str, classes: Sequence[str], frame_rate: float) -> None:
        notes = [("source", source), *(("class", label) for label in classes)]
        labels = [f"p_{label}" for label in classes]
        self.decisions = new_outlet(
            f"{source}-decisions", "Decisions", labels, "probability", frame_rate, [("output", "decisions"), *notes]
        )
        self.commands = new_outlet(
            f"{source}-commands", "Markers", ["command"], None, 0, [("output", "commands"), *notes]
        )
        self.header: str = self.decisions.get_info().as_xml()
        self.gate = new_outlet(f"{source}-gate", "Status", ["gate"], None, 0, [("output", "gate"), *notes])

    def send(self, decisions: Decisions, stamps: list[float]) -> None:
        if len(stamps) == 1:
            self.decisions.push_sample(decisions.probabilities.tolist()[0], stamps[0])
        else:
            self.decisions.push_chunk(decisions.probabilities.astype(np.float32), stamps)
