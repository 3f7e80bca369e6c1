"""A process that compiles kernels into the disk cache, while this one gets on with its work.

A thread would not do, because Numba's compiler holds the GIL. The helper is sent one kernel at a
time. It ends when it has been idle for a while, or when its parent has ended.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any

#: While it is set, a kernel that is not in the cache raises `NotCompiled`.
cache_only = ContextVar("cache_only", default=False)

_IDLE_SECONDS = 5
_NICENESS = 3


class NotCompiled(Exception):
    """Its arguments are a kernel's module, name and signature."""


class Helper:
    def __init__(self) -> None:
        self._requests: queue.SimpleQueue[tuple[Any, threading.Event]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._serving = False

    def compile(self, kernel: NotCompiled) -> threading.Event:
        """An event that is set once the helper has tried."""
        with self._lock:
            self._requests.put((kernel.args, tried := threading.Event()))
            if not self._serving:
                with suppress(RuntimeError):  # Python is closing.
                    threading.Thread(target=self._serve, name="fdrx-helper", daemon=True).start()
                    self._serving = True
        return tried

    def _serve(self) -> None:
        with suppress(OSError, queue.Empty), _start() as process:
            while True:
                request, tried = self._requests.get(timeout=_IDLE_SECONDS)
                try:
                    process.stdin.write(pickle.dumps(request))
                    process.stdout.read(1)
                finally:
                    tried.set()
        with self._lock:  # What is still waiting will be compiled in place, when that pays.
            while not self._requests.empty():
                self._requests.get()[1].set()
            self._serving = False


def _start() -> Any:
    if (
        getattr(sys, "frozen", False)
        or "python" not in os.path.basename(sys.executable or "").lower()
    ):
        raise OSError("there is no interpreter to start")
    code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as helper; helper.main()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", code], bufsize=0, **pipes)  # type: ignore[call-overload]


def main() -> None:
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError):
        while True:
            module, name, signature = pickle.load(sys.stdin.buffer)
            getattr(import_module(module), name).compile(signature)
            os.write(1, b".")
