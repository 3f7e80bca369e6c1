"""The disk cache of compiled kernels. Whatever is wrong with it, the result is a miss.

Numba's own cache has an index of numbered files. Two machines that share it can take the same
number, and then run each other's machine code. Here a file's name says which processor and
signature it is for, and a checksum covers its contents and the source that they came from.
"""

import hashlib
import os
import pickle
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from ..helper import NotCompiled, cache_only

_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """What a Numba dispatcher asks for the machine code of a signature."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler, which takes most of a second.

        These kernels call nothing in its run-time library, so their machine code needs none of it.
        """
        with suppress(Exception):
            if compiled := self._load_overload(signature, context):
                return compiled
        if cache_only.get():
            raise NotCompiled(self._py_func.__module__, self._py_func.__name__, signature)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _Files:
    """The entries of one kernel. A key holds a signature, a processor and its features."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        checksum, entry = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(entry) if checksum == _checksum(key, entry) else None

    def save(self, key: Any, data: Any) -> None:
        path, entry = self._path(key), dumps(data)
        draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        try:
            draft.write_bytes(_checksum(key, entry) + entry)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:16]}.nbc"


def _checksum(key: Any, entry: bytes) -> bytes:
    return hashlib.sha256(_source_digest() + repr(key).encode() + entry).digest()


@cache
def _source_digest() -> bytes:
    """Kernels take in code and constants from neighbouring modules, so all of them count."""
    here = Path(__file__).parent
    files = [*sorted(here.glob("*.py")), here.parents[1] / "threefry.py"]
    files += [here.parent / "elementary.py", here.parent / "normal.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
