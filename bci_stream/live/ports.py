"""The serial ports of this machine."""

import sys
from typing import NamedTuple


class Port(NamedTuple):
    device: str
    description: str
    """Such as "FT231X USB UART". May be empty."""

    def __str__(self) -> str:
        return f"{self.device} ({self.description})" if self.description else self.device


def serial_ports() -> list[Port]:
    """Those on USB first. Empty without pyserial."""
    try:
        from serial.tools.list_ports import comports

        found = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    except Exception:  # The list is only a hint, and each system fails to give it in its own way.
        return []
    return [Port(for_calling(port.device), "" if port.description == "n/a" else port.description) for port in found]


def for_calling(device: str) -> str:
    """macOS has each port twice. Opening /dev/tty.* waits for a modem's carrier, for ever."""
    return device.replace("/dev/tty.", "/dev/cu.") if sys.platform == "darwin" else device


def ports_in_words() -> str:
    ports = serial_ports()
    return f"The serial ports here are {', '.join(map(str, ports[:8]))}." if ports else "No serial port was found."
