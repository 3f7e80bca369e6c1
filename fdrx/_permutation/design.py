"""From labels, strata and covariates to the statistic's columns, and what may be relabelled."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import HostArray

from .._engine import faults
from .blocks import block_arrays
from .clusters import mean_covariates, of_clusters
from .columns import Column
from .names import chosen
from .statistic import Statistic

_COUNTLESS = 2**64
_INDEPENDENT = 1e-9  # A unit column that has no more than this left is a sum of the others.


class HostDesign(NamedTuple):
    statistic: Statistic
    #: Whether a relabelling flips signs, and does not permute.
    flips: bool
    #: Those of a `Design`, and what `relabel` and `Blocks` need.
    arrays: dict[str, HostArray]
    #: The number of distinct relabellings; or a huge one, if that is larger still.
    distinct: int
    #: How many of them always give the same statistic, apart from its sign.
    mirrored: int

    @property
    def name(self) -> str:
        name = self.statistic.name
        return "paired" if name == "one_sample" and "pairs" in self.arrays else name


def design_of(
    statistic: Any,
    labels: Column | None,
    strata: Column | None,
    given_covariates: dict[str, Column] | None,
    clusters: Column | None,
    n: int,
) -> HostDesign:
    """With `clusters`, it has a row for each of those in place of each sample."""
    covariates = None if given_covariates is None else as_numbers(given_covariates, n)
    if clusters is None:
        return _of_units(statistic, labels, strata, covariates, n)
    strata = of_clusters("strata", strata, clusters)
    labels = of_clusters("labels", labels, clusters)
    covariates = None if covariates is None else mean_covariates(covariates, clusters)
    try:
        design = _of_units(statistic, labels, strata, covariates, len(clusters.levels))
    except ValueError as error:
        raise ValueError(f"with each cluster as one sample, {error}") from None
    if not design.statistic.compares:
        design.arrays["clusters"] = clusters.codes
    return design


def _of_units(
    statistic: Any,
    labels: Column | None,
    strata: Column | None,
    covariates: HostArray | None,
    n: int,
) -> HostDesign:
    statistic = chosen(statistic, labels, covariates is not None)
    if covariates is not None and not (statistic.takes_covariates and statistic.compares):
        raise ValueError(
            "covariates go with the statistics t, f, correlation, one_sample and moderated, or a "
            "Statistic that takes_covariates"
        )
    arrays = columns_of(statistic, labels, strata, covariates, n)
    if labels is None or "blocks" not in arrays:
        return HostDesign(
            statistic, True, arrays, 2 ** len(arrays["labels"]), 2 if statistic.compares else 1
        )
    blocks = arrays["blocks"]

    # Samples of one class are alike to the statistic, so swapping them changes nothing.
    known = np.column_stack([blocks, labels.codes, *([] if covariates is None else [covariates])])
    _, example, sizes = np.unique(known, axis=0, return_index=True, return_counts=True)
    arrays |= {"class_example": example, "class_size": sizes}
    mirrored = 1 if covariates is not None else _mirrored(statistic, labels, blocks)
    distinct = _arrangements(np.bincount(blocks), sizes, _COUNTLESS * mirrored)
    return HostDesign(statistic, False, arrays, distinct, mirrored)


def columns_of(
    statistic: Statistic,
    labels: Column | None,
    strata: Column | None,
    covariates: HostArray | None,
    n: int,
    smallest_group: int = 2,
) -> dict[str, HostArray]:
    """The arrays of a `Design`. There are no blocks if signs are flipped."""
    compares = statistic.compares
    if compares == "signs" or labels is None:
        return _flipping(statistic, labels, strata, covariates, n)
    if len(labels.levels) < 2:
        raise ValueError("labels must not all be the same")
    if compares == "numbers" and not labels.numeric and len(labels.levels) > 2:
        raise TypeError(f"{statistic.name} needs labels that are numbers; for groups, use 'f'")
    values, effects, nuisance = labels.values, labels.values[:, None], np.empty((n, 0))
    blocks = np.zeros(n, np.int64) if strata is None else strata.codes
    if compares in ("two groups", "groups"):
        _check_groups(statistic, labels, smallest_group)
        values, effects = labels.codes.astype(np.float64), labels.indicators
    if compares:
        effects, nuisance = _bases(effects, nuisance if covariates is None else covariates, blocks)
    elif labels.levels.dtype.kind in "iub":
        values = labels.levels[labels.codes]
    return {"labels": values, "effects": effects, "nuisance": nuisance, **block_arrays(blocks)}


def as_numbers(covariates: dict[str, Column], n: int) -> HostArray:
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


def _check_groups(statistic: Statistic, labels: Column, fewest: int) -> None:
    if (sizes := np.bincount(labels.codes)).min() < fewest:
        smallest = labels.levels.tolist()[sizes.argmin()]
        raise ValueError(f"the group {smallest!r} has only one sample; each needs at least two")
    if statistic.compares == "two groups" and len(sizes) != 2:
        raise ValueError(
            f"{statistic.name} compares two groups, but there are {len(sizes)}; use 'f'"
        )


def _flipping(
    statistic: Statistic,
    labels: Column | None,
    strata: Column | None,
    covariates: HostArray | None,
    n: int,
) -> dict[str, HostArray]:
    if statistic.compares not in (None, "signs"):
        raise ValueError(f"the statistic {statistic.name} needs labels")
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
    if statistic.compares:
        effects, nuisance = _bases(effects, nuisance, None)
    return arrays | {"labels": np.ones(n), "effects": effects, "nuisance": nuisance}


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


def _arrangements(blocks: HostArray, classes: HostArray, most: int) -> int:
    """The ways to place classes of these sizes within blocks of those, or else `most`."""
    above, below = (sum(map(math.lgamma, (x + 1).tolist())) for x in (blocks, classes))
    return most if above - below > math.log(most) else _factorials(blocks) // _factorials(classes)


def _factorials(sizes: HostArray) -> int:
    return math.prod(map(math.factorial, sizes.tolist()))


def _mirrored(statistic: Statistic, labels: Column, blocks: HostArray) -> int:
    """Equal groups can trade places, and numbers that lie evenly about their middle can turn."""
    if not statistic.compares:
        return 1
    table = np.zeros((len(labels.levels), blocks.max() + 1), np.int64)
    np.add.at(table, (labels.codes, blocks), 1)
    if statistic.compares == "groups":
        return _factorials(np.array(list(Counter(map(bytes, table)).values())))
    gaps = np.diff(np.unique(labels.values))
    return 2 if np.array_equal(table, table[::-1]) and np.allclose(gaps, gaps[::-1], atol=0) else 1
