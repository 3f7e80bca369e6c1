"""Stopping on SIGTERM, or on Windows' Ctrl-Break, with no draft left behind."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .._util.files import remove_drafts

# On Windows no other process can send SIGTERM.
_STOP = getattr(signal, "SIGBREAK", signal.SIGTERM)
_STATUS = 128 + _STOP
#: The seconds that unwinding may take, for a command that has nothing to save.
_GRACE = 1.0


@contextmanager
def tidily() -> Iterator[None]:
    """The signal unwinds as Ctrl-C does, so that drafts are removed and checkpoints saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    has_come = False

    def unwind(*_: object) -> None:
        nonlocal has_come
        has_come = True
        sys.exit(_STATUS)

    previous = signal.signal(_STOP, unwind)
    try:
        yield
    finally:
        signal.signal(_STOP, previous or signal.SIG_DFL)
        if has_come:  # A library may have caught the exit, or made another error of it.
            sys.exit(_STATUS)


@contextmanager
def promptly() -> Iterator[None]:
    """End the process if unwinding takes too long: Python runs no handler within a native call."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (inbox, outbox), has_ended = socket.socketpair(), threading.Event()

    def watch() -> None:
        with inbox:
            while numbers := inbox.recv(64):
                if _STOP in numbers and not has_ended.wait(_GRACE):
                    remove_drafts()
                    os._exit(_STATUS)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    outbox.setblocking(False)
    previous = signal.set_wakeup_fd(outbox.fileno())
    try:
        yield
    finally:
        with suppress(OSError):  # At exit, nothing would end the wait for a pipe that is full.
            sys.stdout.flush()
        signal.set_wakeup_fd(previous)
        has_ended.set()
        outbox.close()
        watcher.join()
