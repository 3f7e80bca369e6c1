"""The kinds of compression that are read and written."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable
from importlib import import_module
from typing import IO, Any, NamedTuple

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"


class Compression(NamedTuple):
    name: str
    suffix: str
    magic: tuple[bytes, ...]
    #: Takes a file, and "rb" or "wb".
    open: Callable[[IO[bytes], Any], Any]


def _zstd(file: IO[bytes], mode: str) -> Any:
    try:
        return import_module(_ZSTD).ZstdFile(file, mode)
    except ImportError:
        raise ImportError("zstd files need fdrx's extra 'tables'") from None


KINDS = (
    Compression("gzip", ".gz", (b"\x1f\x8b",), lambda x, mode: gzip.GzipFile("", mode, 6, x, 0)),
    Compression("bzip2", ".bz2", tuple(b"BZh%d1AY" % n for n in range(1, 10)), bz2.BZ2File),
    Compression("xz", ".xz", (b"\xfd7zXZ",), lzma.LZMAFile),
    Compression("zstd", ".zst", (b"\x28\xb5\x2f\xfd",), _zstd),
)


def is_damage(error: Exception) -> bool:
    """Whether a decompressor raised it. An error of the disk has a number."""
    if isinstance(error, OSError):
        return error.errno is None
    return (
        isinstance(error, EOFError | zlib.error | lzma.LZMAError)
        or type(error).__name__ == "ZstdError"
    )
