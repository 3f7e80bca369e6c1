"""Compiling and launching kernels.

`RawKernel` checks nothing, so every size and stride is passed as an int64, and every array must
have exactly the type that its kernel expects. No launch waits for the device.
"""

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Native

ITEMS, WARP, MAX_THREADS, MAX_BLOCKS = 8, 32, 256, 1 << 16
#: A block gets so many bytes of shared memory without asking.
_PLAIN_SHARED = 48 << 10
#: One block takes a row of up to this length whole. Its bins must fit in 48 KB of shared memory.
SHORT_ROW = 23_000
C_TYPES = {"float32": "float", "float64": "double", "int32": "int", "int64": "long long"}


def read(name: str) -> str:
    return (files(__package__) / "kernels" / name).read_text("utf-8")


def source(file: str, dtype: str, join: str = "Sum") -> str:
    """The whole source of one kernel file, for one element type."""
    return (
        f"typedef {C_TYPES[dtype]} T;\n#define ITEMS {ITEMS}\n#define MAX_THREADS {MAX_THREADS}\n"
        f"{read('common.cuh')}typedef {join} Join;\n{read(f'{file}.cu')}"
    )


class Tiling(NamedTuple):
    """How a matrix of n rows and m columns is shared among teams. Only m decides the cuts."""

    n: int
    m: int
    #: Whether a tile must be small enough for its team's threads to hold all of it at once.
    narrow: bool = False

    @property
    def threads(self) -> int:
        return min(MAX_THREADS, max(WARP, 1 << ((self.m - 1) // ITEMS).bit_length()))

    @property
    def teams(self) -> int:
        """How many share a block."""
        return MAX_THREADS // WARP if self.threads == WARP else 1

    @property
    def span(self) -> int:
        if self.narrow:
            return ITEMS * self.threads
        return self.m if self.m <= SHORT_ROW else 2 * ITEMS * self.threads

    @property
    def tiles(self) -> int:
        return -(-self.m // self.span)


class Runs(NamedTuple):
    """A `Tiling` with tiles of any span, for a team as large as a block can be."""

    n: int
    m: int
    span: int

    @property
    def threads(self) -> int:
        is_long = self.span > 2 * ITEMS * MAX_THREADS
        return 4 * MAX_THREADS if is_long else Tiling(self.n, self.span).threads

    @property
    def teams(self) -> int:
        return Tiling(self.n, self.span).teams

    @property
    def tiles(self) -> int:
        return -(-self.m // self.span)


class Strided(NamedTuple):
    """A matrix that a kernel takes with its strides."""

    matrix: Native


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._compiled: dict[tuple[str, ...], Any] = {}

    def most_shared(self) -> int:
        """The bytes of shared memory that the current device gives a block that asks."""
        offered: int = self._cupy.cuda.Device().attributes.get("MaxSharedMemoryPerBlockOptin", 0)
        return max(offered, _PLAIN_SHARED)

    def __call__(
        self,
        name: str,
        variant: tuple[str, ...],
        tiling: Tiling | Runs,
        *arguments: Any,
        shared: int = 0,
    ) -> None:
        """Launch a kernel of `source(*variant)`, with so many bytes of `TEAM_MEMORY`."""
        if (name, *variant) not in self._compiled:
            self._compiled[name, *variant] = self._cupy.RawKernel(source(*variant), name)
        kernel, teams = self._compiled[name, *variant], tiling.teams
        shared = -(-shared // 8) * 8 * teams
        # Ask for the most, so as never to lower the limit under another thread's launch.
        if shared > _PLAIN_SHARED:
            kernel.max_dynamic_shared_size_bytes = self.most_shared()
        flat: list[Any] = [tiling.n, tiling.m, tiling.span]
        for x in arguments:
            if isinstance(x, Strided):
                flat += [x.matrix, *(step // x.matrix.itemsize for step in x.matrix.strides)]
            else:
                flat.append(x)
        typed = tuple(np.int64(x) if isinstance(x, int) else x for x in flat)
        blocks = min(-(-tiling.n * tiling.tiles // teams), MAX_BLOCKS)
        kernel((blocks,), (tiling.threads, teams), typed, shared_mem=shared)
