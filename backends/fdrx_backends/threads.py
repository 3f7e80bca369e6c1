"""A pool of threads that survives fork and can be entered from any thread."""

import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from . import cores

_state = threading.local()
_chosen: int | None = None
_pools: dict[bool, ThreadPoolExecutor] = {}


def _new_pool() -> None:
    """Threads start on demand, so the limit costs nothing. A forked child needs its own."""
    for flushes in (False, True):
        _pools[flushes] = ThreadPoolExecutor(max_workers=1024, thread_name_prefix="fdrx")


def _pool() -> ThreadPoolExecutor:
    """XLA's threads flush tiny floats to zero, and so do those that they start. Keep them apart."""
    return _pools[sys.float_info.min / 2 == 0]


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def set_count(n: int | None) -> int | None:
    """Set the number of threads, or None for the default; return the previous setting."""
    global _chosen
    previous, _chosen = _chosen, n
    return previous


def count() -> int:
    """The number of threads that the caller may use: one, if it is already one of many."""
    if getattr(_state, "busy", False):
        return 1
    if _chosen is not None:
        return _chosen
    if setting := os.environ.get("FDRX_NUM_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"FDRX_NUM_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    return max(1, cores.allowed() // getattr(_state, "callers", 1))


@contextmanager
def shared_among(callers: int) -> Iterator[None]:
    """Inside, the default number of threads is this thread's share among so many."""
    previous, _state.callers = getattr(_state, "callers", 1), callers
    try:
        yield
    finally:
        _state.callers = previous


def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each item, in order. The calling thread takes its share of the work."""
    if len(items) < 2 or count() == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, Exception] = {}
    waiting = list(reversed(range(len(items))))

    def work() -> None:
        _state.busy = True
        try:
            while True:
                try:
                    i = waiting.pop()
                except IndexError:
                    return
                try:
                    results[i] = function(items[i])
                except Exception as error:
                    errors[i] = error
                    return
        finally:
            waiting.clear()  # After an error or Ctrl-C, the other threads stop too.
            _state.busy = False

    helpers = []
    # If no thread can start, as when the interpreter is closing, the caller does it all.
    with suppress(RuntimeError):
        for _ in range(min(count(), len(items)) - 1):
            helpers.append(_pool().submit(contextvars.copy_context().run, work))
    try:
        work()
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
    if errors:
        raise errors[min(errors)]  # The earliest item's error, as a plain loop would raise.
    return results
