"""What the live loop needs of whatever brings it samples and markers."""

from typing import Protocol

from bci_stream.signals.description import StreamDescription
from bci_stream.signals.interpreter import Delivery


class Receiver(Protocol):
    """It hands on what arrives, and neither interprets nor records it."""

    description: StreamDescription
    """The signal's."""
    is_connected: bool
    """False once the signal's sender is known to have gone."""

    in_sight: list[str]
    """The names of other programs' streams that were there when the signal was found."""

    @property
    def marker_streams(self) -> dict[str, bool]:
        """Those in sight by name, each with whether it is attached."""

    def now(self) -> float:
        """The local clock, in seconds."""

    def open(self) -> None:
        """Samples flow from here on."""

    def samples(self, timeout: float) -> Delivery | None:
        """All of the signal that has arrived, waiting up to `timeout` for a first sample."""

    def markers(self) -> list[Delivery]: ...

    def reconnect(self) -> bool:
        """Look for the successor of a signal that has gone or is silent. True if samples now come from one."""

    def close(self) -> None: ...
