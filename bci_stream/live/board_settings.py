"""What each BrainFlow board needs to start, how --port gives that, and the serial ports of this machine."""

import re
import socket
import sys
from typing import Any, NamedTuple

from bci_stream.errors import BciStreamError

_MAC_ADDRESS = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"(\d+(?:\.\d+){3})(?::(\d+))?")
_SERIAL_PORT = re.compile(r"/.*|(\\\\\.\\)?COM\d+", re.IGNORECASE)
_ON_A_SERIAL_PORT = re.compile(r"cyton(-daisy)?|ganglion|.*-bled|(freeeeg|ironbci|neuropawn).*")
_LINKS = {"wifi": "WiFi", "bled": "with a dongle", "native": "Bluetooth"}
_MAKES = {
    "ant": "ANT", "brainbit": "BrainBit", "crown": "Neurosity Crown", "cyton": "OpenBCI Cyton",
    "explore": "Mentalab Explore", "freeeeg32": "FreeEEG32", "freeeeg128": "FreeEEG128", "galea": "OpenBCI Galea",
    "ganglion": "OpenBCI Ganglion", "notion": "Neurosity Notion", "pieeg": "PiEEG", "unicorn": "g.tec Unicorn",
    "synthetic": "BrainFlow's test signal",
}  # fmt: skip
_TEXTS = ("serial_port", "mac_address", "ip_address", "serial_number", "other_info")
_NUMBERS = ("ip_port", "ip_protocol", "timeout")


class Port(NamedTuple):
    device: str
    description: str
    """The system's description, such as "FT231X USB UART". It may be empty."""

    def __str__(self) -> str:
        return f"{self.device} ({self.description})" if self.description else self.device


def serial_ports() -> list[Port]:
    """Return the serial ports, with those on USB first. Without pyserial there are none."""
    try:
        from serial.tools.list_ports import comports

        found = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    except Exception:  # The list is only a hint, and each system fails to give it in its own way.
        return []
    return [Port(for_calling(port.device), "" if port.description == "n/a" else port.description) for port in found]


def for_calling(device: str) -> str:
    """Return the name under which to open a port. macOS has each port twice.

    Opening /dev/tty.* waits for a modem's carrier, for ever.
    """
    return device.replace("/dev/tty.", "/dev/cu.") if sys.platform == "darwin" else device


def ports_in_words() -> str:
    ports = serial_ports()
    return f"The serial ports here are {', '.join(map(str, ports[:8]))}." if ports else "No serial port was found."


def everyday_name(board: str) -> str:
    """Return a board's everyday name, such as "OpenBCI Cyton Daisy (WiFi)" for cyton-daisy-wifi."""
    first, *others = board.split("-")
    links = [f"({_LINKS[word]})" for word in others if word in _LINKS]
    words = [
        word.upper() if word in ("ee", "eeg", "imu") else word.capitalize() for word in others if word not in _LINKS
    ]
    return " ".join([_MAKES.get(first, first.capitalize()), *words, *links])


def needs_serial_port(board: str) -> bool:
    return bool(_ON_A_SERIAL_PORT.fullmatch(board))


def board_settings(board: str, port: str | None) -> dict[str, Any]:
    """Return the fields of BrainFlowInputParams. `port` is a list, with commas, of addresses and of NAME=VALUE."""
    # Left to itself, BrainFlow decodes a Ganglion's packets as those of firmware 3, whichever it has.
    settings: dict[str, Any] = {"other_info": "fw:auto"} if board in ("ganglion", "ganglion-native") else {}
    for part in filter(None, map(str.strip, (port or "").split(","))):
        settings |= _named(*part.split("=", 1)) if "=" in part else _address(part)
    if needs_serial_port(board) and "serial_port" not in settings:
        raise BciStreamError(f"The {board} board needs its serial port. Give it with --port. {ports_in_words()}")
    if board.endswith("-wifi") and not settings.get("ip_port"):
        settings["ip_port"] = _free_port()  # It is ours, not the board's: the board connects to it.
    return settings


def _address(text: str) -> dict[str, Any]:
    """Return the fields for an address, whose kind shows in its form."""
    if _MAC_ADDRESS.fullmatch(text):
        return {"mac_address": text}
    if match := _IP_ADDRESS.fullmatch(text):
        return {"ip_address": match[1]} | ({"ip_port": int(match[2])} if match[2] else {})
    return {"serial_port": for_calling(text)} if _SERIAL_PORT.fullmatch(text) else {"serial_number": text}


def _named(name: str, value: str) -> dict[str, Any]:
    if name == "firmware" and value in ("2", "3", "auto"):
        return {"other_info": f"fw:{value}"}
    if name in _TEXTS or (name in _NUMBERS and value.isdecimal()):
        return {name: value if name in _TEXTS else int(value)}
    raise BciStreamError(
        f"--port cannot set {name}={value}. It takes firmware=2, 3 or auto; a whole number for {', '.join(_NUMBERS)}; "
        f"and a text for {', '.join(_TEXTS)}."
    )


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
