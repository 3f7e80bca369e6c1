"""Plain NumPy until the kernels have paid for themselves. Both give the same answers.

Loading Numba takes half a second, and compiling a kernel a few. So a process loads Numba only once
it has spent longer than that in plain primitives, and leaves compiling to a helper. It is then
never much slower than it would be without Numba, and long work reaches full speed.
"""

import os
import threading
import time
from functools import cache
from typing import Any

import numpy as np

from .. import switches
from .helper import Helper, NotCompiled, cache_only
from .primitives import NumpyPrimitives

#: The seconds of plain work that pay for loading Numba, and for compiling one kernel in place.
LOADING, COMPILING = 1.5, 8.0
#: The primitives that have kernels, with the least seconds that each takes on a plain value.
_KERNELS = {
    "smallest": 1e-8, "last_crossing": 1e-8, "last_crossings": 1e-8,
    "marked_crossing": 1e-8, "sort_with_order": 5e-8, "stable_order": 5e-8, "lowest_ratio": 5e-8,
    "lower_hull": 5e-7, "tangents": 5e-7, "transposed": 0, "survey": 0, "at_most": 0, "count": 0,
    "search": 0, "take": 0, "largest": 0, "running_max": 0, "running_min": 0, "stepped": 0,
    "weigh": 0, "exp": 0, "normal": 0, "recur": 0, "uniform": 0, "resample": 0,
    "count_resampled": 0, "exceedances": 0, "polynomials": 0, "masked": 0, "unsort": 0,
    "binned": 0, "interpolated": 0,
}  # fmt: skip


@cache
def tuned() -> NumpyPrimitives | None:
    """The primitives with kernels, or None if Numba is missing or switched off."""
    try:
        import numba
    except ImportError:
        return None
    if numba.config.DISABLE_JIT:
        return None
    from .tuned import TunedPrimitives

    return TunedPrimitives()


class StagedPrimitives(NumpyPrimitives):
    def __init__(self) -> None:
        super().__init__()
        self._plain = NumpyPrimitives()
        self._spent = self._written_off = 0.0
        #: For each primitive, the kernel that it waits for, and whether the helper has tried it.
        self._missing: dict[str, tuple[Any, threading.Event]] = {}
        self._start_afresh()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start_afresh)
        for name in _KERNELS:
            setattr(self, name, lambda *arguments, name=name: self._run(name, arguments))
        # glibc hands freed memory back to the system, only to fault it in again for the next chunk,
        # until it has seen a block this large freed. The block is never touched.
        np.empty(30 << 20, np.uint8)

    def _start_afresh(self) -> None:
        self._helper, self._busy, self._lock = Helper(), set[int](), threading.Lock()
        self._missing.clear()

    def _run(self, name: str, arguments: tuple[Any, ...]) -> Any:
        at_once, expected = switches.kernels_at_once(), _KERNELS[name] and arguments[0].size
        if (at_once or self._spent + expected * _KERNELS[name] >= LOADING) and (fast := tuned()):
            self._spent = max(self._spent, LOADING)
            waiting = name in self._missing and not self._missing[name][1].is_set()
            in_place = at_once or (name in self._missing and self._compiling_pays())
            if in_place or not waiting:
                token = cache_only.set(not in_place)
                try:
                    result = getattr(fast, name)(*arguments)
                except NotCompiled as kernel:
                    self._ask_for(name, kernel)
                else:
                    self._missing.pop(name, None)
                    return result
                finally:
                    cache_only.reset(token)
        start = time.perf_counter()
        self._busy.add(threading.get_ident())
        try:
            return getattr(self._plain, name)(*arguments)
        finally:
            self._spent += (time.perf_counter() - start) / max(len(self._busy), 1)
            self._busy.discard(threading.get_ident())

    def _compiling_pays(self) -> bool:
        """It comes to this if the helper cannot start, or cannot write to the cache."""
        with self._lock:
            pays = self._spent - self._written_off >= COMPILING
            self._written_off += COMPILING * pays
            return pays

    def _ask_for(self, name: str, kernel: NotCompiled) -> None:
        with self._lock:
            if name not in self._missing or self._missing[name][0] != kernel.args:
                self._missing[name] = kernel.args, self._helper.compile(kernel)
            elif self._missing[name][1].is_set():  # It was tried in vain, so wait for good.
                self._missing[name] = kernel.args, threading.Event()
