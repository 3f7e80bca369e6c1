"""From labels, strata and covariates to the statistic's columns, and what may be relabelled."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .._engine import faults
from .._inputs import settings
from .blocks import block_arrays
from .clusters import mean_covariates, of_clusters
from .columns import Column

STATISTICS = ("welch", "t", "wilcoxon", "f", "correlation", "one_sample")
_ALIASES = {"paired": "one_sample"}
_INDEPENDENT = 1e-9  # A unit column that has no more than this left is a sum of the others.


class Design(NamedTuple):
    statistic: str | Callable[..., Any]
    #: Whether a relabelling flips signs, and does not permute.
    flips: bool
    #: `effects` and `nuisance` have a row for each sample; the rest are for `relabel` and `Blocks`.
    arrays: dict[str, HostArray]
    #: The number of distinct relabellings.
    distinct: int
    #: How many of them always give the same statistic, apart from its sign.
    mirrored: int
    #: How much unequal groups can magnify rounding.
    imbalance: float = 1.0

    @property
    def name(self) -> str:
        if callable(self.statistic):
            return settings.brief(self.statistic)
        return "paired" if "pairs" in self.arrays else self.statistic


def design_of(
    statistic: Any,
    labels: Column | None,
    strata: Column | None,
    given_covariates: dict[str, Column] | None,
    clusters: Column | None,
    n: int,
) -> Design:
    """With `clusters`, it has a row for each of those in place of each sample."""
    covariates = None if given_covariates is None else _as_numbers(given_covariates, n)
    if clusters is None:
        return _of_units(statistic, labels, strata, covariates, n)
    strata = of_clusters("strata", strata, clusters)
    labels = of_clusters("labels", labels, clusters)
    covariates = None if covariates is None else mean_covariates(covariates, clusters)
    try:
        design = _of_units(statistic, labels, strata, covariates, len(clusters.levels))
    except ValueError as error:
        raise ValueError(f"with each cluster as one sample, {error}") from None
    if callable(statistic):
        design.arrays["clusters"] = clusters.codes
    return design


def _of_units(
    statistic: Any,
    labels: Column | None,
    strata: Column | None,
    covariates: HostArray | None,
    n: int,
) -> Design:
    statistic = _chosen(statistic, labels, covariates is not None)
    if covariates is not None and (callable(statistic) or statistic in ("welch", "wilcoxon")):
        raise ValueError("covariates go with the statistics t, f, correlation and one_sample")
    if statistic == "one_sample" or labels is None:
        return _flipping(statistic, labels, strata, covariates, n)
    if len(labels.levels) < 2:
        raise ValueError("labels must not all be the same")
    if statistic == "correlation" and not labels.numeric and len(labels.levels) > 2:
        raise TypeError("correlation needs labels that are numbers; for groups, use 'f'")
    if statistic in ("welch", "t", "wilcoxon", "f"):
        _check_groups(statistic, labels)
    by_value = statistic == "correlation" or callable(statistic)
    effects = labels.values[:, None] if by_value else labels.indicators
    blocks = np.zeros(n, np.int64) if strata is None else strata.codes
    nuisance = np.empty((n, 0))
    if callable(statistic) and labels.levels.dtype.kind in "iub":
        effects = labels.levels[labels.codes, None]
    elif not callable(statistic) and statistic != "welch":
        effects, nuisance = _bases(effects, nuisance if covariates is None else covariates, blocks)

    # Samples of one class are alike to the statistic, so swapping them changes nothing.
    known = np.column_stack([blocks, labels.codes, *([] if covariates is None else [covariates])])
    _, example, sizes = np.unique(known, axis=0, return_index=True, return_counts=True)
    distinct = _factorials(np.bincount(blocks)) // _factorials(sizes)
    arrays = {
        "effects": effects, "nuisance": nuisance, "class_example": example, "class_size": sizes,
        **block_arrays(blocks),
    }  # fmt: skip
    mirrored = 1 if covariates is not None else _mirrored(statistic, labels, blocks)
    groups = np.bincount(labels.codes)
    imbalance = groups.max() / groups.min() if statistic == "welch" else 1
    return Design(statistic, False, arrays, distinct, mirrored, float(imbalance))


def _as_numbers(covariates: dict[str, Column], n: int) -> HostArray:
    """A column for each number, and indicators for names and categories."""
    for name, covariate in covariates.items():
        if covariate.may_be_codes:
            faults.warn(
                f"{name} has {len(covariate.levels)} distinct whole numbers, and only a straight "
                "line in them is adjusted for. If they stand for batches or other groups, give "
                "them as text or categories, or as strata. If not, filter out fdrx.GuessWarning",
                faults.GuessWarning,
            )
    columns = (x.values[:, None] if x.numeric else x.indicators for x in covariates.values())
    return np.hstack([np.empty((n, 0)), *columns])


def _chosen(statistic: Any, labels: Column | None, has_covariates: bool) -> Any:
    if callable(statistic):
        return statistic
    if statistic is not None:
        if not isinstance(statistic, str):
            raise TypeError(f"statistic must be a name or a function, not {statistic!r}")
        return settings.look_up("statistic", statistic, {x: x for x in STATISTICS}, _ALIASES)
    if labels is None:
        return "one_sample"
    if len(labels.levels) <= 2:
        return "t" if has_covariates else "welch"
    are_many = 2 * len(labels.levels) > len(labels.codes)
    are_numbers = labels.numeric and (labels.levels.dtype.kind == "f" or are_many)
    if are_numbers and labels.may_be_codes:
        faults.warn(
            f"labels has {len(labels.levels)} distinct whole numbers, as floats, so the statistic "
            "is 'correlation', which sees only a straight line. Pass statistic='f' if they stand "
            "for groups, and statistic='correlation' if they are quantities",
            faults.GuessWarning,
        )
    return "correlation" if are_numbers else "f"


def _check_groups(statistic: str, labels: Column) -> None:
    if (sizes := np.bincount(labels.codes)).min() < 2:
        smallest = labels.levels.tolist()[sizes.argmin()]
        raise ValueError(f"the group {smallest!r} has only one sample; each needs at least two")
    if statistic != "f" and len(sizes) != 2:
        raise ValueError(f"{statistic} compares two groups, but there are {len(sizes)}; use 'f'")


def _flipping(
    statistic: Any,
    labels: Column | None,
    strata: Column | None,
    covariates: HostArray | None,
    n: int,
) -> Design:
    if not callable(statistic) and statistic != "one_sample":
        raise ValueError(f"the statistic {statistic} needs labels")
    arrays = {}
    if labels is not None:
        arrays["pairs"], n = _pairs(labels, strata), n // 2
        if covariates is not None:
            covariates = covariates[arrays["pairs"][1]] - covariates[arrays["pairs"][0]]
    elif strata is not None:
        raise ValueError("strata need labels; without labels, each sample's sign is flipped alone")
    effects, nuisance = np.ones((n, 1)), np.empty((n, 0))
    if covariates is not None:
        # Centred, they leave the mean to be tested, and not the value where they are all 0.
        nuisance = covariates if labels is not None else centred(covariates, np.zeros(n, np.int64))
    if not callable(statistic):
        effects, nuisance = _bases(effects, nuisance, None)
    arrays |= {"effects": effects, "nuisance": nuisance}
    return Design(statistic, True, arrays, 2**n, 1 if callable(statistic) else 2)


def _pairs(labels: Column, strata: Column | None) -> HostArray:
    """The samples of the first group, and their partners."""
    if strata is not None and len(labels.levels) == 2:
        places = labels.codes * len(strata.levels) + strata.codes
        if np.all(np.bincount(places, minlength=2 * len(strata.levels)) == 1):
            return np.argsort(places).reshape(2, -1)
    raise ValueError(
        "a paired test needs labels of two groups, and strata that each hold one sample of both; "
        "or pass the differences as data, with no labels"
    )


def _bases(
    effects: HostArray, nuisance: HostArray, blocks: HostArray | None
) -> tuple[HostArray, HostArray]:
    """Orthonormal columns for what the blocks leave of the nuisance, and both of the effects."""
    n = len(effects)
    nuisance = _extension(np.empty((n, 0)), nuisance, blocks)
    testable = _extension(np.empty((n, 0)), effects, blocks)
    effects = _extension(nuisance, testable, blocks)
    if effects.shape[1] < testable.shape[1]:
        raise ValueError("the covariates already tell the labels apart, so nothing is testable")
    if (terms := effects.shape[1] + nuisance.shape[1] + (blocks is not None)) >= n:
        raise ValueError(f"{n} samples are too few for a model of {terms} terms")
    return effects if effects.size else np.zeros((n, 1)), nuisance


def _extension(basis: HostArray, columns: HostArray, blocks: HostArray | None) -> HostArray:
    """Orthonormal columns for what `columns` add to an orthonormal basis, and to the blocks."""
    given = basis.shape[1]
    for column in (columns if blocks is None else columns - columns[0]).T[..., None]:
        column = column / (np.linalg.norm(column) or 1)
        for _ in range(2):  # The second pass removes the first one's rounding.
            column = column if blocks is None else centred(column, blocks)
            column = column - basis @ (basis.T @ column)
        if (left := np.linalg.norm(column)) > _INDEPENDENT:
            basis = np.hstack([basis, column / left])
    return basis[:, given:]


def centred(columns: HostArray, blocks: HostArray) -> HostArray:
    """The columns less their means in each block."""
    shifted = columns - columns[0]  # So that a constant becomes exactly 0.
    sums = np.zeros((blocks.max() + 1, columns.shape[1]))
    np.add.at(sums, blocks, shifted)
    return np.asarray(shifted - (sums / np.bincount(blocks)[:, None])[blocks])


def _factorials(sizes: HostArray) -> int:
    return math.prod(map(math.factorial, sizes.tolist()))


def _mirrored(statistic: Any, labels: Column, blocks: HostArray) -> int:
    """Equal groups can trade places, and numbers that lie evenly about their middle can turn."""
    if callable(statistic):
        return 1
    table = np.zeros((len(labels.levels), blocks.max() + 1), np.int64)
    np.add.at(table, (labels.codes, blocks), 1)
    if statistic == "f":
        return _factorials(np.array(list(Counter(map(bytes, table)).values())))
    gaps = np.diff(np.unique(labels.values))
    return 2 if np.array_equal(table, table[::-1]) and np.allclose(gaps, gaps[::-1], atol=0) else 1
