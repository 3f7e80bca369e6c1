"""Running tasks on an executor or a Dask client, with the work sent to a worker only once."""

import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import cloudpickle

_SMALL_BYTES = 50_000
_MOST_HELD = 2
# In a worker: the latest works, which keep their factored matrices and compiled programs.
_held: dict[str, "Work"] = {}
_lock = threading.Lock()


class Executor(Protocol):
    """An executor of `concurrent.futures`, or a Dask client."""

    @property
    def submit(self) -> Callable[..., Any]: ...


class Work(Protocol):
    """What many tasks have in common. It may be large.

    Code from a script or a notebook is sent by value, with the globals that it reads. If the work
    has a true attribute `by_name`, a worker uses its own copy of that code, if it has one.
    """

    def run(self, part: Any, parallel: bool) -> Any:
        """Do a part of it, on this thread or on all."""


class Task(NamedTuple):
    work: Work
    part: Any
    #: For the caller, to know the result by.
    tag: Any = None


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a Dask client or an Executor, not {type(executor).__name__}"
        )


def is_elsewhere(executor: Executor) -> bool:
    """Whether its workers may be other processes."""
    return not isinstance(executor, ThreadPoolExecutor)


def run_on(executor: Any, tasks: Iterable[Task]) -> Generator[tuple[Task, Any], None, None]:
    """The results in order. Two tasks are in flight for each thread of an executor, if any."""
    if executor is None:
        yield from ((task, task.work.run(task.part, parallel=True)) for task in tasks)
        return
    flying: deque[tuple[Task, _Courier, Any]] = deque()
    courier: _Courier | None = None
    keys = []

    def land() -> tuple[Task, Any]:
        task, courier, future = flying.popleft()
        return task, future.result() or courier.submit(task, in_full=True).result()

    try:
        for task in tasks:
            if courier is None or courier.work is not task.work:
                courier = _Courier(executor, task.work)
                keys.append(courier.key)
            flying.append((task, courier, courier.submit(task)))
            while len(flying) >= 2 * _threads(executor):
                yield land()
        while flying:
            yield land()
    finally:
        for *_, future in flying:
            future.cancel()
        with _lock:  # The workers may be threads of this process.
            for key in keys:
                _held.pop(key, None)


def _threads(executor: Any) -> int:
    """A cluster can grow or shrink, so this is asked each time."""
    if hasattr(executor, "nthreads"):
        return sum(executor.nthreads().values()) or os.cpu_count() or 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class _Packed(NamedTuple):
    """Unpickles as a work: the first of its forms that the worker can read."""

    forms: list[bytes]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.forms,)


def _unpack(forms: list[bytes]) -> Any:
    for form in forms[:-1]:
        with suppress(AttributeError, ImportError):
            return pickle.loads(form)
    return pickle.loads(forms[-1])


class _Courier:
    """Gets one work to the workers.

    Dask has a way to do that once. With other executors a large work goes with the first tasks,
    and after that only its key does; a worker that lacks it says so, and is sent it.
    """

    def __init__(self, executor: Any, work: Work) -> None:
        self.work, self.key = work, uuid.uuid4().hex
        self._executor = executor
        self._parcel: Any = work
        self._options: dict[str, Any] = {}
        self._to_send = float("inf")
        if hasattr(executor, "nthreads"):
            self._options = {"pure": False}
            self._parcel = executor.submit(_same, work, pure=False)
        elif is_elsewhere(executor) and self._pack() > _SMALL_BYTES:
            self._to_send = _threads(executor)

    def _pack(self) -> int:
        """Pickle the work, and give its size; 0 leaves that to the executor."""
        by_name, forms = getattr(self.work, "by_name", False), list[bytes]()
        for module in (pickle, cloudpickle) if by_name else (cloudpickle, pickle):
            if by_name or not forms:
                # A global such as a lock or a pool cannot be sent, and says so in its own way.
                with suppress(Exception):
                    forms.append(module.dumps(self.work))
        if forms:
            self._parcel = _Packed(forms)
        return sum(map(len, forms))

    def submit(self, task: Task, in_full: bool = False) -> Any:
        parcel = self._parcel if in_full or self._to_send > 0 else None
        self._to_send -= 1
        return self._executor.submit(_run, self.key, parcel, task.part, **self._options)


def _same(work: Work) -> Work:
    return work


def _run(key: str, sent: Work | _Packed | None, part: Any) -> Any:
    with _lock:
        work = _held.get(key) or (_unpack(sent.forms) if isinstance(sent, _Packed) else sent)
        if work is None:
            return None
        _held[key] = work
        while len(_held) > _MOST_HELD:
            del _held[next(iter(_held))]
    return work.run(part, parallel=False)
