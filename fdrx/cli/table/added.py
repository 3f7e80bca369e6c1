"""The columns that are added to a table: two for each result of a column of p-values."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

from fdrx_backends import HostArray

from . import fast, numbers
from .records import readable
from .scan import Scan


class Result(NamedTuple):
    """What was found for one column."""

    adjusted: HostArray
    rejected: HostArray
    #: One for each family.
    pi0: HostArray
    #: Whether `adjusted` holds logarithms.
    log: bool
    #: The names of the two new columns.
    names: tuple[str, str] = ("p_adjusted", "rejected")


class Added:
    """Their names, and their cells as text."""

    def __init__(self, scan: Scan, results: Sequence[Result]) -> None:
        self.scan, self.results, layout = scan, results, scan.layout
        taken = {readable(name) for name in layout.names}
        tags = [
            "_" + "".join(c if c.isalnum() and c.isascii() else "_" for c in x.name)
            for x in scan.p.values()
        ]
        tags = tags if len(set(tags)) == len(tags) else [f"_{j + 1}" for j in scan.p]
        each = len(results) // len(tags)
        stems = [
            name + tags[i // each] * (len(tags) > 1)
            for i, result in enumerate(results)
            for name in result.names
        ]
        endings = (f"_{n}" if n > 1 else "" for n in count(1))
        ending = next(x for x in endings if not taken & {stem + x for stem in stems})
        self.names = [stem + ending for stem in stems]
        #: The names for a table that has no header.
        self.stand_ins = [
            "p" if (i,) == layout.columns else f"column_{i + 1}" for i in range(len(layout.names))
        ]

    def cells(self, rows: slice, point: str, quote: str = "") -> list[list[str]]:
        """A list for each new column."""
        columns = []
        for result in self.results:
            texts = numbers.as_text(result.adjusted[rows], result.log)
            if point != ".":
                texts = [quote + x.replace(".", point) + quote for x in texts]
            columns.append(texts)
            columns.append(["TRUE" if x else "FALSE" for x in result.rejected[rows].tolist()])
        return columns

    def series(self, rows: slice, point: str, quote: str) -> list[Any]:
        """`cells`, for Polars."""
        columns = []
        for result in self.results:
            texts = fast.as_text(result.adjusted[rows], result.log)
            if point != ".":
                texts = quote + texts.str.replace(".", point, literal=True) + quote
            flags = fast.polars().Series(["FALSE", "TRUE"])
            columns += [texts, flags.gather(result.rejected[rows].astype("uint32"))]
        return columns
