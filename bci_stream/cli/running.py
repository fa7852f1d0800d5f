"""Running a live loop: in a window if there can be one, else in the terminal."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING

from bci_stream.cli.console import live_results, print_score, say, unblocked_output
from bci_stream.cli.options import Connection, Reading
from bci_stream.errors import BciStreamError

if TYPE_CHECKING:
    from bci_stream.config import Config
    from bci_stream.decoding.decisions import Decisions
    from bci_stream.live.backlog import Chunk
    from bci_stream.live.loop import LiveLoop

log = logging.getLogger(__name__)

# In seconds: how long a loop may take to withdraw its command, and its outputs to send that.
_LAST_WORDS = 2.0
_SENDING = 0.3


@contextmanager
def stopping_on_interrupt(stop: Callable[[], object]) -> Iterator[None]:
    """Turn Ctrl-C, Ctrl-Break, termination, a closed terminal and logging off into a call, so that no write is cut.

    Nothing else ends the block: the computer and its display stay awake, though nobody touches them.
    """
    from wakepy import keep

    if sys.platform == "win32":
        from bci_stream.cli.windows_endings import treat_as_termination

        treat_as_termination()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    # Under nohup, a hang-up is meant to be ignored.
    numbers = [number for number in numbers if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN]
    previous = [signal.signal(number, lambda *_: stop()) for number in numbers]
    if sys.platform != "win32":
        numbers.append(signal.SIGTSTP)
        previous.append(signal.signal(signal.SIGTSTP, lambda *_: threading.Thread(target=_suspend).start()))
    try:
        with keep.presenting(on_fail="pass"):
            yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


def _suspend() -> None:
    """Ctrl-Z: end every command, and then stop the process until it is continued."""
    from bci_stream.live.loop import open_loops

    loops = list(open_loops)
    for loop in loops:
        loop.is_holding = True
        loop.call_soon(loop.withdraw_command).wait(_LAST_WORDS)
    sleep(_SENDING)
    if sys.platform != "win32":
        os.kill(os.getpid(), signal.SIGSTOP)
    for loop in loops:
        loop.is_holding = False


def check_signal_options(
    connection: Connection, reading: Reading, stream: str | None, replay: str | None, speed: float
) -> None:
    """Refuse the options of a file for a stream, and those of a stream for a replay."""
    if replay:
        connection.refuse_for_replay(stream)
    elif speed != 1:
        raise BciStreamError("--speed is for a recording. Give one with --replay, or leave it out.")
    else:
        reading.refuse_for_stream()


def window_is_possible(headless: bool) -> bool:
    from bci_stream.dashboard.display import display_problem

    if not headless and (problem := display_problem()):
        say(f"{problem} Showing the decisions in the terminal instead.")
        return False
    return not headless


class _Narrator:
    """Prints each trial's final decision, and each change of state, or without cues of command."""

    def __init__(self, loop: "LiveLoop") -> None:
        self.board = loop.scoreboard
        self._tells_commands = not loop.decoder or loop.decoder.config.evidence.paradigm.gives_commands
        self._n_told = 0
        self._command: str | None = None
        self._gate: str | None = None

    def watch(self, chunk: "Chunk", decisions: "Decisions | None") -> None:
        self.tell()
        if decisions is not None and len(decisions) and bool(gate := decisions.gate[-1]) != bool(self._gate):
            self._gate = gate
            log.info(
                f"{decisions.times[-1]:8.2f} s  "
                + (f"No commands for now ({gate})." if gate else "The signal is sound.")
            )
        if decisions is not None and not (self._tells_commands and self.board.cues):
            kind, told = ("command", decisions.commands) if self._tells_commands else ("state", decisions.labels)
            for time, command in zip(decisions.times, told, strict=True):
                if command != self._command:
                    live_results.info(f"{time:8.2f} s  {f'{kind}: {command}' if command else 'no command'}")
                    self._command = command

    def tell(self) -> None:
        for result in self.board.results[self._n_told :]:
            words = f"cue {result.cue:8} decided {result.label:8} p = {result.probability:.2f}"
            remark = "" if result in self.board.scored else "  (not scored)"
            live_results.info(f"trial {self.board.number(result.trial):3}  {words}{remark}")
        self._n_told = len(self.board.results)


def run_in_terminal(loop: "LiveLoop") -> None:
    narrator = _Narrator(loop)
    loop.watchers.append(narrator.watch)
    with unblocked_output(), stopping_on_interrupt(loop.stopping.set):
        loop.run()
    narrator.tell()
    _conclude(loop)
    loop.raise_problems()


def _conclude(loop: "LiveLoop") -> None:
    print_score([result.is_correct for result in loop.scoreboard.scored], "labelled")
    if loop.written:
        say(f"Wrote {' and '.join(map(str, loop.written))}, with {len(loop.scoreboard.cues)} cues.")
    health = loop.source.health
    if health.ignored_markers:
        listed = ", ".join(repr(label[:40]) for label in health.ignored_markers)
        say(f"{health.n_ignored_markers} markers were no cue, such as {listed}. --events maps markers to classes.")
    if loop.pipeline and loop.pipeline.n_bridged:
        say(f"{loop.pipeline.n_bridged} missing samples were bridged.")


def run_in_window(
    loop: "LiveLoop", reconnect: "Callable[[str | Path], LiveLoop] | None", config: "Config", stays: bool = True
) -> None:
    """`reconnect` opens a loop on another stream or on a recording, if the operator may pick one.

    Unless the window `stays`, it closes when the signal ends.
    """
    from bci_stream.dashboard.window import Dashboard, application

    app = application()
    with unblocked_output():
        window = Dashboard(loop, config, reconnect)
        if not stays:
            window.on_tick.append(lambda: window.request_close() if loop.stopping.is_set() else None)
        window.show()
        with stopping_on_interrupt(window.request_close):
            app.exec()
        window.finish()
    _conclude(window.loop)
