"""Receiving a signal and its markers over LSL."""

import time
from collections.abc import Sequence

from bci_stream.errors import BciStreamError
from bci_stream.live.inlet import Inlet, StreamLostError, find_streams, matching, visible_streams
from bci_stream.live.liblsl import now
from bci_stream.live.marker_inlets import MarkerInlets
from bci_stream.live.outlets import own_uids
from bci_stream.signals.channels import name_list
from bci_stream.signals.description import StreamDescription
from bci_stream.signals.interpreter import Delivery


class LslReceiver:
    """Finds the stream and reads its description. `markers` select streams of cues, beside the signal's own."""

    def __init__(self, selector: str, markers: Sequence[str] = (), timeout: float = 10.0) -> None:
        self._selector = selector
        self._streams = find_streams([selector, *markers], timeout)
        self.in_sight = [info.name() for info in self._streams if info.uid() not in own_uids]
        found = matching(selector, self._streams)
        self._inlet = Inlet(found)
        self._markers = MarkerInlets(markers, found)
        self.description = self._inlet.description
        self.is_connected = True

    @property
    def marker_streams(self) -> dict[str, bool]:
        return self._markers.in_sight

    def cue_sources(self) -> list[str]:
        """Before `open`: the names of the streams and the trigger channels that would give cues."""
        triggers = (self.description.ch_names[index] for index in self.description.triggers(None))
        return [*self._markers.giving_cues(self._streams), *triggers]

    def now(self) -> float:
        return now()

    def open(self) -> None:
        """Markers first, since a replay starts as soon as its signal has a consumer."""
        self._markers.open(self._streams)
        self._inlet.open()

    def samples(self, timeout: float) -> Delivery | None:
        if not self.is_connected:
            time.sleep(timeout)
            return None
        try:
            return self._inlet.pull(timeout)
        except StreamLostError:
            self.is_connected = False
            return None

    def markers(self) -> list[Delivery]:
        return self._markers.take()

    def reconnect(self) -> bool:
        streams = [info for info in visible_streams() if info.uid() != self._inlet.uid or not self.is_connected]
        try:
            found = matching(self._selector, [info for info in streams if info.nominal_srate()])
            if found is None or (self.is_connected and self._inlet.has_samples()):
                return False
            inlet = Inlet(found)
            if _layout(inlet.description) != _layout(self.description):
                names = name_list(inlet.description.ch_names)
                raise BciStreamError(
                    f'Stream "{inlet.name}" came back with another layout ({names} at {inlet.description.sfreq:g} Hz). '
                    "Restore its channels, units and rate, or start again."
                )
            inlet.open()
        except StreamLostError:
            return False
        self._inlet.close()
        self._inlet, self.is_connected = inlet, True
        return True

    def close(self) -> None:
        self._inlet.close()
        self._markers.close()


def _layout(description: StreamDescription) -> tuple[object, ...]:
    return (
        description.sfreq,
        description.ch_names,
        description.scales(None).tolist(),
        description.text("channel_format"),
    )
