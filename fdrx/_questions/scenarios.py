"""The models that an audit tries: where procedures are known to break."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fdrx_backends import Array

from .._engine.random import stream_of
from .._engine.side import Form
from .._inputs import settings
from ..methods import Procedure, Weighted
from ..models import AR1, Binomial, Blocks, Equicorrelated, Fisher, Gaussian, Model, Random
from ..models._dependence import knockoff_maker
from ..models._mixtures import Mixture
from ..models._sample import Offer, Sample
from ..models._vary import label_of


@dataclass(frozen=True)
class Conservative(Mixture):
    """Independent upper-tail z-tests, of which every other null has the mean `null` below 0."""

    m: int
    pi0: float
    effect: float
    null: float
    fixed_count: bool = True

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp, is_effect = random.xp, self._place(random)
        shifted = xp.astype(stream_of(random).ops.arange(0, self.m) % 2, stream_of(random).dtype)
        minus_z = random.normal(self.m) - xp.where(is_effect, self.effect, self.null * shifted)
        return self._sample(random.normal_cdf(minus_z), is_effect, z=lambda: -minus_z)


@dataclass(frozen=True)
class WithSide(Model):
    """A built-in model that offers `z`, `e` and `support`, and a covariate under these `names`.

    Where it has none of its own, z and e follow from p, and the supports say "continuous".
    """

    model: Model
    names: tuple[str, ...]

    @property
    def m(self) -> int:  # type: ignore[override]
        return self.model.m

    def sample(self, random: Random) -> tuple[Array, Array]:
        xp, sample = random.xp, cast(Sample, self.model.sample(random))
        (p, is_effect), u = sample, random.uniform(self.m)

        def z() -> Array:
            return -stream_of(random).ops.quick("ndtri", xp.minimum(p, 1 - 1e-7))

        def covariate() -> Array:
            return xp.where(is_effect, u ** (1 / 3), u)

        def e() -> Array:
            return xp.exp(3 * z() - 4.5)

        support = Offer(lambda: random.real([xp.nan]), Form("test", (1,)))
        side: dict[str, Any] = {
            "z": z,
            "e": e,
            "support": support,
            **sample.side,
            **dict.fromkeys(self.names, covariate),
        }
        return Sample.of(p, is_effect, sample.room, **side)


def battery() -> dict[str, Model]:
    """The named scenarios."""
    correlated = {
        "equal": (500, Equicorrelated(0.5)),
        "block": (500, Blocks(0.8 + 0.2 * np.eye(20))),
        "serial": (500, AR1(0.8)),
        "negative": (20, Blocks(1.3 * np.eye(4) - 0.3)),
    }
    return {
        "no_effects": Gaussian(100, 1.0),
        "no_effects_few_tests": Gaussian(5, 1.0),
        "no_effects_correlated": Gaussian(100, 1.0, dependence=Equicorrelated(0.5)),
        "few_tests": Gaussian(10, 0.8, 3.0),
        "many_tests": Gaussian(10_000, 0.9, 3.0),
        "many_tests_serial": Gaussian(10_000, 0.9, 3.0, dependence=AR1(0.8)),
        "sparse_weak": Gaussian(500, 0.98, 2.0),
        "sparse_strong": Gaussian(500, 0.98, 4.0),
        "dense_weak": Gaussian(500, 0.5, 1.5),
        "dense_strong": Gaussian(500, 0.15, 4.0),
        **{
            f"{kind}_{tails}_sided": Gaussian(m, 0.9, 3.0, sides, dependence)
            for kind, (m, dependence) in correlated.items()
            for sides, tails in ((1, "one"), (2, "two"))
        },
        "discrete": Binomial(500, 0.9, 0.85, sides=1),
        "conservative": Conservative(500, 0.9, 3.0, null=-1.0),
    }


def chosen(scenarios: Any, procedure: Procedure) -> dict[str, Model]:
    """The models that the argument `scenarios` stands for, by name."""
    named, wanted = battery(), procedure.needs_side
    if "support" in wanted:
        named |= {
            "discrete_no_effects": Fisher(100, 1.0, n=15, null=0.3),
            "discrete_sparse_counts": Fisher(500, 0.9, 0.4, n=25, null=0.04),
        }
    if procedure.__needs__().reads_order:
        named = {name: _scattered(model) for name, model in named.items()}

    def model_of(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        return _with_side(settings.look_up("scenario", item, named), procedure)

    def name_of(item: Any) -> str:
        return label_of(item) if isinstance(item, Model) else str(item)

    if isinstance(scenarios, Mapping):
        pairs = [(str(name), item) for name, item in scenarios.items()]
    else:
        given = named if scenarios is None else scenarios
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [(name_of(item), item) for item in (given if is_many else [given])]
    if not pairs:
        raise ValueError("scenarios must not be empty")
    if "w" in wanted and getattr(procedure, "by", None) != "w":
        pairs = [(name, item) for name, item in pairs if _has_knockoffs(model_of(item))]
        if not pairs:
            raise ValueError("none of these scenarios has valid knockoffs; try 'sparse_strong'")
    return settings.numbered((name, model_of(item)) for name, item in pairs)


def _scattered(model: Any) -> Model:
    """With its effects at random places."""
    changes = {"shuffle": True} if isinstance(model, Gaussian) else {"fixed_count": False}
    return cast(Model, replace(model, **changes))


def _has_knockoffs(model: Model) -> bool:
    """The user's own models are taken to have them."""
    if not isinstance(model, WithSide):
        return True
    dependence = getattr(model.model, "dependence", None)
    is_known = dependence is None or knockoff_maker(dependence) is not None
    return isinstance(model.model, Gaussian) and is_known


def _with_side(model: Model, procedure: Procedure) -> Model:
    if not (wanted := dict(procedure.__needs__().side)):
        return model
    offered = {"covariate", "weights", procedure.by if isinstance(procedure, Weighted) else "z"}
    known = {"z", "e", "w", "support", *offered}
    if lacking := [name for name, required in wanted.items() if required and name not in known]:
        raise ValueError(
            f"the method asks for the side data {lacking[0]!r}, but the named scenarios offer only "
            "z, e, w, support, covariate and weights; pass your own models as scenarios"
        )
    return WithSide(model, tuple(sorted(offered - {"z"})))
