"""Writing a file so that it is either whole or as it was, and has one writer."""

import errno
import os
import secrets
import shutil
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_drafts = set[Path]()
# The system's locks belong to a process, so they do not keep its threads apart.
_locked: dict[tuple[int, Path], object] = {}


@contextmanager
def atomic_write(path: PathLike, is_large: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once everything is on the disk."""
    if Path(path).exists() and not Path(path).is_file():  # A device or a pipe cannot be replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    with _draft_for(path) as draft:
        with draft.open("xb") as file:
            with _keeping_up(file) if is_large else nullcontext():
                yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def check_writable(path: PathLike) -> None:
    """Raise now what `atomic_write` would raise at its start."""
    if Path(path).is_file() or not Path(path).exists():
        with _draft_for(path) as draft:
            draft.touch(exist_ok=False)


@contextmanager
def _draft_for(path: PathLike) -> Iterator[Path]:
    """A free name beside `path`, of which nothing is left afterwards."""
    target = Path(path).resolve()
    # Replacing a file needs no right to write to it, so its mode is asked here.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only", os.fspath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    _drafts.add(draft)
    try:
        yield draft
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):  # In a folder that cannot be written, even a missing one fails.
            draft.unlink()
        _drafts.discard(draft)


@contextmanager
def sole_writer(path: PathLike) -> Iterator[None]:
    """Hold a lock beside `path`, or raise if another does. It ends with the process, however.

    Where no lock can be made, as in a read-only folder or on some network disks, there is none.
    """
    target, token = Path(path).resolve(), object()
    lock = target.with_name(f".{target.name[:200]}.lock")
    busy = ValueError(
        f"{os.fspath(path)} is in use by another study that is running. Wait for it to end, or "
        "give each study or part a checkpoint of its own"
    )
    if _locked.setdefault(key := (os.getpid(), target), token) is not token:
        raise busy
    with ExitStack() as stack:
        stack.callback(_locked.pop, key)
        try:
            stack.enter_context(_holding(lock))
        except BlockingIOError:
            raise busy from None
        except OSError:
            pass
        yield


@contextmanager
def _holding(lock: Path) -> Iterator[None]:
    while True:
        with lock.open("ab") as file:
            _lock(file.fileno())
            # Its last holder may have removed this file between our opening and locking it.
            if lock.exists() and os.path.samestat(lock.stat(), os.fstat(file.fileno())):
                try:
                    yield
                finally:
                    with suppress(OSError):  # Windows keeps an open file.
                        lock.unlink()
                return


def _lock(descriptor: int) -> None:
    """Not `flock`, which the workers of a forked pool would inherit, and hold after a kill."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except PermissionError as error:
        raise BlockingIOError from error


def remove_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _keeping_up(file: BinaryIO) -> Iterator[None]:
    """Send a file to the disk while it is being written, so that the end has little to wait for."""
    done, descriptor = threading.Event(), file.fileno()

    def keep_up() -> None:
        while not done.wait(0.1):
            os.fsync(descriptor)

    with ThreadPoolExecutor(1) as pool:
        try:
            syncing = pool.submit(keep_up)
            yield
        finally:
            done.set()
    syncing.result()  # The system reports a failed write only once.
