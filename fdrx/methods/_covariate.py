"""Weights that are learned from a covariate."""

from dataclasses import dataclass

from fdrx_backends import Array, Namespace
from fdrx_backends.trees import derived

from .._engine import exact
from .._engine.family import Family
from .._engine.side import numbers_of
from .._inputs import settings, stream
from .._inputs.types import Seed
from .._statistics import strata
from ._base import Guarantee, Procedure
from ._bin_weights import bin_weights, total
from ._linear import BH

#: Where the p-values can be censored, besides τ.
_CUTS = (0.0625, 0.125, 0.25)
MOST_BINS = 1000


@dataclass(frozen=True)
class IHW(Procedure):
    """Independent hypothesis weighting, with censoring: Ignatiadis and Huber (2021).

    The tests are cut into bins by the side data `covariate`, and into folds at random. A fold's
    weights come from the other folds: each bin's share of p-values below a cut, shrunk towards
    equal weights. None is 0. Then `BH` runs on p/w.

    The proof allows no rejection above the cut. It lies between 1/16 and τ, as low as it can
    without getting in the way of BH at a level up to 0.25. A p-value above it is adjusted to 1.

    It warns if the covariate is correlated with the p-values above ½, or if one bin has next to
    none of those and another too few small ones, as when it is made from the statistic. Other ties
    do not show, and can still spoil the FDR. So use neither the statistics of a study that shares
    samples with yours, nor a list of "known hits" that was drawn up from these data.
    Tests whose p-values pile up near 1 warn too if they share a bin, though the FDR then holds.

    Parameters
    ----------
    n_bins
        The number of bins of equal size; by default √m/8, from 2 to 20. If the covariate has no
        more distinct values than that, or by default 20, each is a bin. NaN is a bin of its own.
        Text, or a categorical of text, gets a bin for each category.
    n_folds
        The number of folds.
    tau
        The highest cut. The p-values above it estimate π0.
    adaptive
        Whether to scale a fold's weights by its own estimate of π0, as `Storey` does, wherever the
        other folds show that this gains.
    seed
        The folds go by the seed and the rank of the covariate. So the order of the tests matters
        only among those whose covariates are equal.
    folds
        The name of side data that gives each test's fold, from 0 to `n_folds` − 1, in their place.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Informative(2000, pi0=0.8, effect=3.0)
    >>> p, x = model.draw().p, model.draw_side("covariate")
    >>> print(fdrx.reject(p, 0.05, fdrx.methods.IHW(), covariate=x).n_rejected)
    333
    """

    n_bins: int | None = None
    n_folds: int = 5
    tau: float = 0.5
    adaptive: bool = True
    seed: Seed = 0
    folds: str | None = None

    honours = ("log",)
    guarantee = Guarantee(
        "FDR", "independent", "finite", "Ignatiadis and Huber 2021",
        "It needs a covariate that is independent of the p-value when the null is true. If all "
        "tests share a factor, pass `adaptive=False`, or see `fdrx.empirical_null`.",
    )  # fmt: skip

    def __post_init__(self) -> None:
        settings.store(
            self,
            n_bins=None
            if self.n_bins is None
            else settings.integer("n_bins", self.n_bins, 1, MOST_BINS),
            n_folds=settings.integer("n_folds", self.n_folds, 2, 100),
            tau=settings.traceable("tau", self.tau, 0, 1),
            adaptive=settings.flag("adaptive", self.adaptive),
            seed=stream.as_seed(self.seed),
        )
        if not isinstance(self.folds, str | None):
            raise TypeError("folds must be the name of side data, as in side={'fold': ...}")

    @derived
    def _width(self) -> float:
        return exact.complement(self.tau)

    @property
    def needs_side(self) -> tuple[str, ...]:
        return ("covariate",) if self.folds is None else ("covariate", self.folds)

    def rejects(self, family: Family, alpha: Array) -> Array:
        return BH().rejects(family.cached(self._weighted)[0], alpha)

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        return BH().adjusted(family.cached(self._weighted)[0], alpha)

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        return family.cached(self._weighted)[1]

    def _weighted(self, family: Family) -> tuple[Family, Array]:
        """The families with p/w for p, and one over their mean weight."""
        xp, (w, cut) = family.xp, self._weights(family)
        censored = xp.where(family.at_most(family.p, cut), w, 0.0)
        pi0 = xp.where(family.m > 0, family.size / family.sum(w), 1.0)
        return family.weighted(censored, normalize=False), pi0

    def _weights(self, family: Family) -> tuple[Array, Array]:
        """Each test's weight, and each family's cut. Tables have the shape (..., folds, bins)."""
        xp, bins = family.xp, strata.n_strata(self.n_bins)
        cuts = [xp.minimum(family.real(x), family.real(self.tau)) for x in (*_CUTS, 1.0)]
        folds = None if self.folds is None else numbers_of(family.side, self.folds)
        covariate = numbers_of(family.side, "covariate")
        cell = strata.cells(family, covariate, self.n_bins, self.n_folds, folds, self.seed)
        *below, n = strata.counts(family, cell, cuts, (self.n_folds, bins))
        *others_below, others = (xp.sum(x, axis=-2, keepdims=True) - x for x in (*below, n))

        cut, small = _lowest_cut(xp, cuts, others_below, others)
        w = bin_weights(xp, family.real(list(range(bins))), others, small, cut)
        scale = total(xp, w * n)
        if self.adaptive:
            heaviest = xp.max(xp.where(n > 0, w, 0.0), axis=-1, keepdims=True)
            storey = (heaviest + total(xp, w * (n - below[-1]))) / self._width
            # Where nearly all tests are null, Storey's estimate would only add noise.
            expected = _most_above(xp, others_below[-1], others) * scale + heaviest
            scale = xp.where(expected < self._width * scale, storey, scale)
        w = w * total(xp, n) / xp.where(scale > 0, scale, 1.0)
        flat = xp.reshape(w, (*family.p.shape[:-1], self.n_folds * bins))
        return family.take(flat, cell), xp.min(cut, axis=-2)


def _lowest_cut(
    xp: Namespace, cuts: list[Array], below: list[Array], n: Array
) -> tuple[Array, Array]:
    """Each fold's cut, and the counts at or below it. A lower one shows effects more clearly.

    BH at the level α rejects nothing above α times the share of p-values at or below a cut. The
    cut steps down while that allows for α = ¼. No step looks at a p-value below the cut that it
    leaves, so lowering a rejected p-value changes no weight, which is what the proof needs.
    """
    size = total(xp, n)
    cut, small, going = cuts[-1], below[-1], size > 0
    for lower, fewer in zip(cuts[-2::-1], below[-2::-1], strict=True):
        going = going & (total(xp, small) + 1 <= 4 * lower * size)
        cut, small = xp.where(going, lower, cut), xp.where(going, fewer, small)
    return cut, small


def _most_above(xp: Namespace, below: Array, n: Array) -> Array:
    """The share of p-values above a point, plus two of its largest standard errors."""
    size = xp.maximum(total(xp, n), 1.0)
    return 1 - total(xp, below) / size + 1 / xp.sqrt(size)
