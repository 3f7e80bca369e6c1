"""The models that an audit tries: where procedures are known to break."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from fdrx_backends import Array

from .._engine.random import stream_of
from .._inputs import settings
from ..methods import Procedure, Weighted
from ..models import (
    AR1,
    Altered,
    Binomial,
    Blocks,
    Equicorrelated,
    Fisher,
    Gaussian,
    GuoRao,
    Model,
    Random,
)
from ..models._dependence import knockoff_maker
from ..models._discrete import Discrete
from ..models._mixtures import Mixture
from ..models._sample import Sampled
from ..models._vary import label_of


# `Altered` can do the work of the next two classes, but stored checkpoints name them.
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
    """A built-in model with a covariate under these `names`, and the side data of `Altered`."""

    model: Model
    names: tuple[str, ...]

    @property
    def m(self) -> int:  # type: ignore[override]
        return self.model.m

    def sample(self, random: Random) -> Sampled:
        return Altered(self.model, covariates=self.names).sample(random)


def inner(model: Model) -> Model:
    """What decides the dependence and the number of effects."""
    return inner(model.model) if type(model) in (WithSide, Altered) else model  # type: ignore[attr-defined]


def public(model: Model) -> Model:
    """A model with the same law, and that a user can write."""
    if isinstance(model, WithSide):
        return _altered(public(model.model), covariates=model.names)
    if isinstance(model, Conservative):
        plain = Gaussian(model.m, model.pi0, model.effect, fixed_count=model.fixed_count)
        return Altered(plain, null_shift=-model.null)
    return model


def _altered(model: Model, **changes: Any) -> Altered:
    return replace(model, **changes) if isinstance(model, Altered) else Altered(model, **changes)


class Wants(NamedTuple):
    """The side data that a method asks for."""

    #: Each name, and whether it is required.
    names: Mapping[str, bool]
    #: The names under which the battery offers a covariate.
    covariates: tuple[str, ...]

    @classmethod
    def of(cls, procedure: Procedure) -> Self:
        offered = {"covariate", "weights", procedure.by if isinstance(procedure, Weighted) else "z"}
        return cls(dict(procedure.__needs__().side), tuple(sorted(offered - {"z"})))

    @property
    def side(self) -> set[str]:
        """What it requires, other than a covariate."""
        return {name for name, is_required in self.names.items() if is_required} - {
            *self.covariates
        }

    def are_met_by(self, model: Model) -> bool:
        """Knockoffs are all that can be lacking. The user's own models are taken to have them."""
        plain = inner(model)
        if "w" not in self.side or not settings.is_built_in(plain):
            return True
        if not isinstance(plain, Gaussian) or (isinstance(model, Altered) and model.null_shift):
            return False
        return plain.dependence is None or knockoff_maker(plain.dependence) is not None

    def offered_by(self, model: Model, **changes: Any) -> Model:
        """The model with these changes, wrapped only if it must be."""
        own = {"z", "e", "w"} if isinstance(model, Gaussian) else set()
        own |= {"support"} if isinstance(model, Discrete) else set()
        asked = {x for x in self.names if x in self.side or x == "z"}
        covariates = tuple(name for name in self.covariates if name in self.names)
        if covariates or any(changes.values()) or asked - own:
            return Altered(model, covariates=covariates, **changes)
        return model

    def named(self, model: Model) -> Model:
        """A scenario of the battery, with its side data."""
        if lacking := sorted(self.side - {"z", "e", "w", "support"}):
            raise ValueError(
                f"the method asks for the side data {lacking[0]!r}, but the named scenarios offer "
                "only z, e, w, support, covariate and weights; pass your own models as scenarios"
            )
        if not self.names:
            return model
        if isinstance(model, Altered):
            return replace(model, covariates=self.covariates)
        return WithSide(model, self.covariates)


def first_battery() -> dict[str, Model]:
    """Stored checkpoints and published records depend on this list: add to `second_battery`."""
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


def second_battery(alpha: float, wants: Wants) -> dict[str, Model]:
    named = {
        "shuffled": Gaussian(500, 0.7, 3.0, shuffle=True),
        "nulls_first": Altered(Gaussian(500, 0.9, 3.0), reverse=True),
        "guo_rao": GuoRao(20, alpha),
    }
    if "support" in wants.side:
        named["discrete_no_effects"] = Fisher(100, 1.0, n=15, null=0.3)
        named["discrete_sparse_counts"] = Fisher(500, 0.9, 0.4, n=25, null=0.04)
    return named


def chosen(scenarios: Any, procedure: Procedure, alpha: float) -> list[dict[str, Model]]:
    """The models that the argument `scenarios` stands for, by name, in groups that run together."""
    wants, first = Wants.of(procedure), first_battery()
    if procedure.__needs__().reads_order:
        first = {name: _scattered(model) for name, model in first.items()}
    second = second_battery(alpha, wants)

    def model_of(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        return wants.named(settings.look_up("scenario", item, first | second))

    def group(given: Any) -> dict[str, Model]:
        pairs = [(name, model_of(item)) for name, item in _pairs(given)]
        return settings.numbered(pair for pair in pairs if wants.are_met_by(pair[1]))

    groups = [group(x) for x in ((list(first), list(second)) if scenarios is None else [scenarios])]
    if not groups[0]:
        raise ValueError("none of these scenarios has valid knockoffs; try 'sparse_strong'")
    return groups


def _pairs(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = [(str(name), item) for name, item in given.items()]
    else:
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [(label_of(x) if isinstance(x, Model) else str(x), x) for x in items]
    if not pairs:
        raise ValueError("scenarios must not be empty")
    return pairs


def _scattered(model: Any) -> Model:
    """With its effects at random places."""
    changes = {"shuffle": True} if isinstance(model, Gaussian) else {"fixed_count": False}
    return cast(Model, replace(model, **changes))
