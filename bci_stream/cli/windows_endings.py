"""On Windows, a closed console and the user's logging off end a process at once, unless it holds them up."""

import _thread
import ctypes
import signal
import sys
import threading
import time
from functools import cache

assert sys.platform == "win32"

from ctypes import wintypes  # noqa: E402

TITLE = "bci-stream watches for logging off"
_CLOSE_EVENT = 2
_END_SESSION = 0x16
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_WINDOW_PROCEDURE = -4
_user32 = ctypes.WinDLL("user32")
_user32.DefWindowProcW.argtypes = _MESSAGE
_user32.DefWindowProcW.restype = ctypes.c_ssize_t
_user32.CreateWindowExW.restype = wintypes.HWND


def _stop_and_wait() -> None:
    """The process is killed when this returns, or after about five seconds. By then it has ended by itself."""
    _thread.interrupt_main(signal.SIGTERM)
    time.sleep(20)


def _on_console_event(event: int) -> bool:
    if event >= _CLOSE_EVENT:
        _stop_and_wait()
    return False


def _on_message(window: int, message: int, is_ending: int, detail: int) -> int:
    if message == _END_SESSION and is_ending:
        _stop_and_wait()
    return int(_user32.DefWindowProcW(window, message, is_ending, detail))


_console_handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(_on_console_event)
_window_procedure = ctypes.WINFUNCTYPE(ctypes.c_ssize_t, *_MESSAGE)(_on_message)


def _keep_hidden_window() -> None:
    """Only windows are told of logging off."""
    if window := _user32.CreateWindowExW(0, "STATIC", TITLE, 0, 0, 0, 0, 0, None, None, None, None):
        _user32.SetWindowLongPtrW(wintypes.HWND(window), _WINDOW_PROCEDURE, _window_procedure)
        message = ctypes.byref(wintypes.MSG())
        while _user32.GetMessageW(message, None, 0, 0) > 0:
            _user32.DispatchMessageW(message)


@cache
def treat_as_termination() -> None:
    """From now on, both call the handler of SIGTERM, and wait for the process to end."""
    ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(_console_handler, True)
    threading.Thread(target=_keep_hidden_window, name="logging off", daemon=True).start()
