"""Writing a file so that it is either whole or as it was, and has one writer."""

import errno
import os
import secrets
import shutil
import sys
import threading
import time
import unicodedata
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_drafts = set[Path]()
# The system's locks belong to a process, so they do not keep its threads apart.
_locked: dict[tuple[int, str], object] = {}
#: Windows' ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION.
_OPEN_ELSEWHERE = (5, 32)
#: The seconds between tries to replace an open file. A virus scanner soon lets go.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)
_NOT_IN_NAMES = {*'<>:"|?*', *map(chr, range(32))}
#: How the full path of aux.csv or CON starts.
_DEVICES = "\\\\.\\"


class FileInUseError(PermissionError):
    """Windows replaces no file that a program has open."""


def file_identity(path: PathLike) -> tuple[str, object]:
    """Equal for two spellings of one file, on a disk that ignores case too. It need not exist."""
    target = Path(path).resolve()
    try:
        return _folded(target), target.stat().st_ino
    except OSError:
        return _folded(target), _spelling(target)


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()


def _spelling(path: Path) -> str:
    """As much of a name as this system's disks usually tell apart."""
    return _folded(path) if sys.platform in ("win32", "darwin") else str(path)


def check_name(path: PathLike) -> None:
    """Refuse what Windows would take for a device or a hidden stream, where the data are lost."""
    if sys.platform != "win32" or os.fspath(path).lower() == os.devnull:
        return
    if banned := set(os.path.splitdrive(path)[1]) & _NOT_IN_NAMES:
        raise OSError(errno.EINVAL, f"Windows allows no {min(banned)!r} in a name", os.fspath(path))
    if os.path.abspath(path).startswith(_DEVICES) and not os.fspath(path).startswith(_DEVICES):
        raise OSError(errno.EINVAL, "Windows keeps that name for a device", os.fspath(path))


@contextmanager
def atomic_write(path: PathLike, is_large: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once everything is on the disk."""
    check_name(path)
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
        _replace(draft, target, path)


def _replace(draft: Path, target: Path, name: PathLike) -> None:
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            os.replace(draft, target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _OPEN_ELSEWHERE:
                raise
    cause = "The file is open in another program; close it there, or choose another name"
    raise FileInUseError(errno.EACCES, cause, os.fspath(name))


def check_writable(path: PathLike) -> None:
    """Raise now what `atomic_write` would raise later."""
    if Path(path).is_file() or not Path(path).exists():
        with _draft_for(path) as draft:
            draft.touch(exist_ok=False)
    if sys.platform == "win32" and Path(path).is_file():
        _replace(Path(path), Path(path), path)  # This changes nothing, but fails if it is open.


def _beside(target: Path, ending: str) -> Path:
    """A hidden name. Most disks allow 255 bytes, and a letter may take four."""
    start = os.fsencode(target.name)[:200].decode(sys.getfilesystemencoding(), "ignore")
    return target.with_name(f".{start}.{ending}")


@contextmanager
def _draft_for(path: PathLike) -> Iterator[Path]:
    """A free name beside `path`, of which nothing is left afterwards."""
    target = Path(path).resolve()
    # Replacing a file needs no right to write to it, so its mode is asked here.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only", os.fspath(path))
    draft = _beside(target, f"{secrets.token_hex(4)}.tmp")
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
    check_name(path)
    target, token = Path(path).resolve(), object()
    busy = ValueError(
        f"{os.fspath(path)} is in use by another study that is running. Wait for it to end, or "
        "give each study or part a checkpoint of its own"
    )
    if _locked.setdefault(key := (os.getpid(), _spelling(target)), token) is not token:
        raise busy
    with ExitStack() as stack:
        stack.callback(_locked.pop, key)
        try:
            stack.enter_context(_holding(_beside(target, "lock")))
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
                    if sys.platform == "win32":
                        file.close()  # It removes no open file, so nor one that another holds.
                    with suppress(OSError):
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
