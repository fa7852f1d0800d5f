"""Commands to other programs and devices: UDP, OSC, a serial port and key presses. docs/commands.md has the forms."""

import json
import logging
import os
import re
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import combinations
from typing import Any, NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

from bci_stream.errors import BciStreamError, missing_extra
from bci_stream.live.board_settings import for_calling, ports_in_words
from bci_stream.live.outlets import NO_COMMAND_TEXT

log = logging.getLogger(__name__)

_FORMS = "udp://HOST:PORT, osc://HOST:PORT, serial://DEVICE or keys"
_ARROWS = {"left": "left", "right": "right", "feet": "down", "tongue": "up"}
_MOST_WAITING = 16
_RETRY_AFTER = 1.0
_LAST_WORDS = 2.0
_PAUSE = 0.05
# A change that has waited this many seconds for its receiver is passed over, unless it is the latest.
_LONGEST_WAIT = 0.5


class Change(NamedTuple):
    time: float
    """When the command changed, on the LSL clock."""
    command: str
    probabilities: dict[str, float]


class Sender(Protocol):
    """Sends commands to one receiver. Its methods may block, and may raise OSError."""

    def tend(self) -> bool:
        """Look after the connection, many times a second.

        Return True if the receiver has started anew, and knows of no command.
        """
        return False

    def send(self, change: Change) -> None: ...

    def close(self) -> None: ...


def _library(module: str, use: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise missing_extra(f"{use} needs the library {module.partition('.')[0]}", "outputs") from None
    except ImportError as error:
        raise BciStreamError(f"{use} cannot work here: {str(error).splitlines()[0][:200]}") from None


class _Udp(Sender):
    def __init__(self, address: str) -> None:
        try:
            parts = urlsplit(address)
            if not parts.hostname or not parts.port:
                raise ValueError("it lacks a host or a port")
            found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
        except (ValueError, OSError) as error:
            raise BciStreamError(f"Cannot send to {address} ({error}). Give it as {address[:3]}://HOST:PORT.") from None
        # A name with both kinds of address, such as localhost, is mostly listened for on IPv4.
        family, kind, _, _, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._target: Any = target
        self._socket = socket.socket(family, kind)

    def _datagrams(self, change: Change) -> list[bytes]:
        return [json.dumps(change._asdict()).encode()]

    def send(self, change: Change) -> None:
        for datagram in self._datagrams(change):
            self._socket.sendto(datagram, self._target)

    def close(self) -> None:
        self._socket.close()


class _Osc(_Udp):
    """Sends OSC messages.

    Receivers match a message by its arguments, so without a signal the classes get equal probabilities.
    """

    def __init__(self, address: str, n_classes: int) -> None:
        self._n_classes = n_classes
        self._builder = _library("pythonosc.osc_message_builder", "OSC").OscMessageBuilder
        super().__init__(address)
        self._path = urlsplit(address).path.rstrip("/") or "/bci/command"

    def _datagrams(self, change: Change) -> list[bytes]:
        builder = self._builder(self._path)
        self._n_classes = n_classes = len(change.probabilities) or self._n_classes
        for value in (change.command, *(change.probabilities.values() or [1 / n_classes] * n_classes)):
            builder.add_arg(value)
        return [builder.build().dgram]


class _Serial(Sender):
    """Sends bytes to a serial port.

    An Arduino restarts when its port is opened, and loses what it is sent meanwhile, so this waits.
    """

    def __init__(self, device: str, settings: dict[str, str], commands: Sequence[str]) -> None:
        serial = _library("serial", "A serial port")
        baud = settings.pop("baud", "115200")
        wait = settings.pop("wait", "2")
        _check_mapping(settings, [*commands, NO_COMMAND_TEXT])
        self._settings = settings
        try:
            sent = {name: self._bytes(name) for name in (*commands, NO_COMMAND_TEXT)}
            self._wait = float(wait)
            if not 0 <= self._wait <= 60:
                raise ValueError("wait takes from 0 to 60 seconds")
            self._port = serial.Serial(for_calling(device), int(baud), timeout=0, write_timeout=1)
        except (ValueError, OverflowError, OSError) as error:
            raise BciStreamError(f"Cannot use the serial port {device}: {error}. {ports_in_words()}") from None
        if not settings and len(set(sent.values())) < len(sent):
            self._port.close()
            raise BciStreamError(
                f"Two commands begin alike. Give each its byte, as in serial://{device}?{commands[0]}=1."
            )
        _warn_of_sharing(sent, "byte", f"serial://{device}")
        time.sleep(self._wait)

    def _bytes(self, command: str) -> bytes:
        text = self._settings.get(command, command[0].upper())
        return bytes.fromhex(text[2:]) if text.startswith("0x") else text.encode()

    def tend(self) -> bool:
        """What the device prints is dropped. Left unread, it would fill the port and block the device's program."""
        is_new = not self._port.is_open
        with self._closed_on_failure():
            if is_new:
                self._port.open()
                time.sleep(self._wait)
            self._port.read(self._port.in_waiting)
        return is_new

    def send(self, change: Change) -> None:
        with self._closed_on_failure():
            self._port.write(self._bytes(change.command))

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            self._port.close()  # A device that was unplugged must be opened anew.
            raise

    def close(self) -> None:
        self._port.close()


class _Keys(Sender):
    """A command's key is held down while it lasts."""

    def __init__(self, settings: dict[str, str], commands: Sequence[str]) -> None:
        _check_desktop()
        keyboard = _library("pynput.keyboard", "Pressing keys")
        _check_mapping(settings, commands)
        self._settings = settings
        self._named = keyboard.Key.__members__
        self._controller = keyboard.Controller()
        self._from_code = keyboard.KeyCode.from_vk
        _warn_of_sharing({command: self._key(command) for command in commands}, "key", "keys")
        self._down: Any = None

    def _key(self, command: str) -> Any:
        name = self._settings.get(command, _ARROWS.get(command, "space"))
        if len(name) != 1 and name.casefold() not in self._named:
            raise BciStreamError(f"There is no key {name!r}. Give a character, or a name such as space or left.")
        return self._character(name) if len(name) == 1 else self._named[name.casefold()]

    def _character(self, character: str) -> Any:
        """Return the key for a character.

        On X11, pynput types a character into one window, and holds a key down only if it is given by its code.
        """
        layout = getattr(self._controller, "keyboard_mapping", {})
        code = ord(character.lower()[0])
        needs_no_shift = code < 256 and code in layout and layout[code][1] == 0
        return self._from_code(code) if needs_no_shift else character

    def send(self, change: Change) -> None:
        self.close()
        if change.command != NO_COMMAND_TEXT:
            self._down = self._key(change.command)
            self._controller.press(self._down)

    def close(self) -> None:
        if self._down is not None:
            self._controller.release(self._down)
        self._down = None


def _check_desktop() -> None:
    """Refuse a desktop that allows no key presses. Where key presses are not allowed, they vanish with no error."""
    if sys.platform == "darwin" and not _library("HIServices", "Pressing keys").AXIsProcessTrusted():
        raise BciStreamError(
            "macOS does not let this program press keys. Allow your terminal under System Settings, Privacy & "
            "Security, Accessibility, and start it again."
        )
    if sys.platform == "linux" and not os.environ.get("PYNPUT_BACKEND"):
        remedy = "Log in to an X11 (Xorg) session, or send the commands by UDP."
        if not os.environ.get("DISPLAY"):
            raise BciStreamError(f"Pressing keys needs an X11 display, and there is none (Wayland is none). {remedy}")
        if os.environ.get("WAYLAND_DISPLAY") or os.environ.get("XDG_SESSION_TYPE") == "wayland":
            log.warning(f"Under Wayland, keys reach only programs that run through XWayland. {remedy}")


def _check_mapping(settings: dict[str, str], names: Sequence[str]) -> None:
    if unknown := set(settings) - set(names):
        raise BciStreamError(f"--send maps {min(unknown)}, which is no command. The model's are {', '.join(names)}.")


def _warn_of_sharing(sent: Mapping[str, object], what: str, address: str) -> None:
    for (first, one), (second, other) in combinations(sent.items(), 2):
        if one == other:
            log.warning(
                f"The commands {first} and {second} send the same {what}, so the receiver cannot tell them apart. "
                f"Unless that is meant, give one another {what}, as in {address}?{first}=1."
            )


def _settings(query: str) -> dict[str, str]:
    """Parse settings such as "left=-,right=+". Each character stands for itself, but for an escape such as %2C for a
    comma.
    """
    settings = {}
    for entry in filter(None, re.split("[,&]", query)):
        name, _, value = map(unquote, entry.partition("="))
        if not value or name in settings:
            raise BciStreamError(f"After the ? of --send, each name takes one value, as in left=a, unlike {entry!r}.")
        settings[name] = value
    return settings


def _sender(address: str, commands: Sequence[str], n_classes: int) -> Sender:
    place, _, query = address.partition("?")
    settings = _settings(query)
    kind, _, device = place.partition("://")
    if kind in ("udp", "osc") and not settings:
        return _Udp(place) if kind == "udp" else _Osc(place, n_classes)
    if kind == "serial" and device:
        return _Serial(device, settings, commands)
    if kind == "keys" and not device:
        return _Keys(settings, commands)
    raise BciStreamError(f"--send takes {_FORMS}, not {address!r}.")


class Output:
    """Sends from a thread of its own, so that no receiver delays decoding. A failure is tried again."""

    def __init__(self, address: str, commands: Sequence[str], classes: Sequence[str] = ()) -> None:
        """Give the model's `classes` if they are more than its commands, as a switch's are.

        The address is checked against `commands`. Any other, as of a model trained later, gets its usual key or byte.
        """
        self._address = address
        self._sender = _sender(address, commands, len(classes or commands))
        self._waiting: deque[tuple[float, Change]] = deque(maxlen=_MOST_WAITING)
        self._present: Change | None = None
        self._is_behind = self._is_closing = False
        self._has_news = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, name="output", daemon=True)
        self._thread.start()

    def send(self, change: Change) -> None:
        self._waiting.append((time.monotonic(), change))
        self._has_news.set()

    def _keep_sending(self) -> None:
        has_failed = is_last_round = False
        while not is_last_round:
            self._has_news.wait(_RETRY_AFTER if has_failed else _PAUSE)
            self._has_news.clear()
            is_last_round = self._is_closing
            try:
                self._catch_up()
                has_failed = False
            except Exception as error:  # Each library fails in its own way, and none may end the thread.
                if not has_failed:
                    log.warning(f"Commands do not reach {self._address} ({error}). Trying again.")
                has_failed = self._is_behind = True
        with suppress(OSError):
            self._sender.close()

    def _catch_up(self) -> None:
        """Bring a receiver up to date. What a receiver has missed is stale. It only needs to know what holds now."""
        self._is_behind |= self._sender.tend()
        while self._waiting:
            since, self._present = self._waiting.popleft()
            self._is_behind |= time.monotonic() - since > _LONGEST_WAIT
            if not self._is_behind:
                self._sender.send(self._present)
        if self._is_behind and self._present:
            self._sender.send(self._present)
        self._is_behind = False

    def close(self) -> None:
        self._is_closing = True
        self._has_news.set()
        self._thread.join(_LAST_WORDS)
