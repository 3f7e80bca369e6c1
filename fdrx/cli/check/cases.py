"""What is run: every public function on ordinary and awkward inputs, and a few large jobs."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Native, runner_named

from ... import models
from ..._api.counts import ExactTest, binomial_test, fisher_test
from ..._api.empirical import empirical_pvalues
from ..._api.empirical_null import empirical_null
from ..._api.evidence import competition_qvalue, e_bh
from ..._api.hierarchical import hierarchical_fdr
from ..._api.local import local_fdr
from ..._api.moderated import moderated_t
from ..._api.nulls import estimate_pi0, pi0_curve
from ..._api.online import online_levels
from ..._api.permutation import max_t, permutation_test
from ..._api.permutation_bounds import permutation_bounds
from ..._api.post_hoc import true_discoveries
from ..._api.qvalues import qvalue
from ..._api.resampling import bootstrap
from ..._api.testing import Discoveries, adjust, reject
from ..._api.thresholds import estimate_fdr, fdp_interval
from ..._inputs.marked import per_family, per_test, shared
from ..._questions.audit import audit
from ..._questions.size import sample_size
from ...methods import Custom
from ...methods._names import PROCEDURES
from ...pi0._names import ESTIMATORS
from ...simulation import Study, simulate

Function = Callable[..., Any]
_M = 120
_COLUMN = np.arange(_M)
_SIDE = {
    "covariate": _COLUMN % 4,
    "e": (_COLUMN % 17) ** 2,
    "w": _COLUMN - _M // 9,
    "support": np.full((1, 1, 1), np.nan),
}


class Case(NamedTuple):
    name: str
    dtype: str
    function: Function
    #: What makes its arguments. With none, the function is told the backend and the type.
    inputs: tuple[Callable[[], Native], ...] = ()

    def prepare(self, backend: str) -> Callable[[], Any]:
        """The call, with its arrays already on the device."""
        if not self.inputs:
            return partial(self.function, backend=backend, dtype=self.dtype)
        ops = runner_named(backend).ops
        arrays = (ops.asarray(make().astype(self.dtype)) for make in self.inputs)
        return partial(self.function, *arrays)


# Inputs


def _ordinary(*shape: int) -> Native:
    """p-values of which a fifth are effects. None is so small that a device would flush it."""
    rng = np.random.default_rng(shape)
    return np.maximum(rng.random(shape) ** np.where(rng.random(shape) < 0.2, 12, 1), 1e-30)


def _with_gaps(*shape: int) -> Native:
    """Some NaN have a sign, as from 0/0, which a sort by bits puts first."""
    p = _ordinary(*shape)
    p[..., 2::7], p[..., 3::11] = np.nan, np.copysign(np.nan, -1)
    return p


def _awkward(m: int = _M) -> Native:
    p, rank = _ordinary(3, m), np.arange(m, 0, -1)
    rows = [
        p[0],
        _with_gaps(m),
        p[1].round(2),  # Ties, zeros and ones.
        np.where(rank % 5, p[2], -0.0),
        np.where(rank % 3, p[2], 1e-30 * rank),
        0.05 * rank / m,  # On the line of BH.
        0.05 * (rank + np.where(rank > m // 10, 0.5, -0.5)) / m,  # Mostly just above it.
        np.ones(m),
        np.where(rank > 1, np.nan, 0.01),
        np.full(m, np.nan),
    ]
    return np.array(rows)


def _scores(*shape: int) -> Native:
    return (np.random.default_rng(shape).normal(size=shape) * 3).round(1)


def _samples(n: int = 12, m: int = 40) -> Native:
    """Every fourth feature is shifted in every other sample."""
    shift = 2.0 * np.outer(np.arange(n) % 2, np.arange(m) % 4 == 0)
    return np.random.default_rng(0).normal(size=(n, m)) + shift


def _samples_with_gaps() -> Native:
    data = _samples()
    data[3, ::5], data[:, 1] = np.nan, 7.0
    return data


def _counts(*shape: int) -> Native:
    return np.random.default_rng(shape).integers(0, 9, shape)


# Calls


def _with_side_data(p: Native) -> Discoveries:
    def method(p: Native, alpha: float, pairs: Native, scales: Native, square: Native) -> Native:
        return p * pairs[..., 1] <= alpha * scales[..., :1] * square[0, 1]

    side = {
        "pairs": per_test(_counts(1, _M, 2) + 0.5),
        "scales": per_family(_counts(p.shape[0], 3) / 7),
        "square": shared(_ordinary(2, 2)),
    }
    return reject(p, method=Custom(method, batched=True), side=side)


def _by_supports(test: Callable[[Native], ExactTest], counts: Native) -> Discoveries:
    p, support = test(counts)
    return reject(p, 0.3, "discrete_bh", side={"support": support})


_MAIN: dict[str, Function] = {
    "reject": reject,
    "reject, storey": partial(reject, method="storey"),
    "adjust": adjust,
    "adjust, holm": partial(adjust, method="holm"),
    "qvalue": qvalue,
}
# Each takes another path through the kernels.
_SHAPES: dict[str, Callable[[], Native]] = {
    "1 test": partial(_ordinary, 3, 1),
    "700 × 20": partial(_with_gaps, 700, 20),
    "10 × 10,000": partial(_awkward, 10_000),
    "3 × 40,001": partial(_with_gaps, 3, 40_001),
    "a vector of 100,003": partial(_with_gaps, 100_003),
}
_OF_PVALUES: dict[str, Function] = {
    "reject, along axis 0": partial(reject, axis=0),
    "reject, weights": partial(reject, weights=_COLUMN % 4 / 2),
    "adjust, groups": partial(adjust, groups=_COLUMN**2 % 7),
    "adjust, n_tests": partial(adjust, n_tests=10**6),
    "reject, side data": _with_side_data,
    "online_levels": online_levels,
    "hierarchical_fdr": partial(hierarchical_fdr, groups=_COLUMN**2 % 7),
    "pi0_curve": partial(pi0_curve, n_resamples=3, seed=0),
    "estimate_fdr": partial(estimate_fdr, t=[[0.01], [0.2]]),
    "fdp_interval": partial(fdp_interval, t=[[0.01], [0.2]]),
    "local_fdr": local_fdr,
    "local_fdr, grenander": partial(local_fdr, grenander=True),
    "true_discoveries": partial(true_discoveries, subset=_COLUMN % 3 > 0),
    "bootstrap": partial(bootstrap, statistic="storey", n_resamples=20, seed=0),
    "bootstrap, blocks": partial(bootstrap, statistic="storey", n_resamples=5, block=3, seed=0),
}
_OF_SCORES: dict[str, Function] = {
    "adjust, log": lambda x: adjust(-(x * x), log=True),
    "empirical_null": empirical_null,
    "e_bh": lambda x: e_bh(x * x * x * x),
    "competition_qvalue": partial(competition_qvalue, is_decoy=_COLUMN % 9 == 0),
    "empirical_pvalues": lambda x: empirical_pvalues(x[:, 0] * 2, x),
    "max_t": lambda x: max_t(x[:, 0] * 2, x),
}
_TWO, _THREE = np.arange(12) % 2, np.arange(12) % 3
_DESIGNS: dict[str, dict[str, Any]] = {
    "signs": {},
    "welch": {"labels": _TWO},
    "signs of clusters": {"clusters": _COLUMN[:12] * 2 // 3},
    "wilcoxon, all relabellings": {"labels": _TWO, "statistic": "wilcoxon", "n_resamples": 999},
    "f, strata and a covariate": {
        "labels": _THREE,
        "strata": _TWO,
        "covariates": _COLUMN[:12] ** 2,
    },
}
_MODELS: dict[str, models.Model] = {
    "Gaussian": models.Gaussian(20, 0.8),
    "AR1": models.Gaussian(300, 0.8, sides=2, dependence=models.AR1(0.5), shuffle=True),
    "Beta": models.Beta(50, 0.7, 0.5, 4, fixed_count=False),
    "TTest": models.TTest(50, 0.8),
    "ModeratedTTest": models.ModeratedTTest(50, 0.8, n=(3, 4)),
    "GuoRao, altered": models.Altered(models.GuoRao(20, 0.2), reverse=True, null_shift=0.5),
}


def small(dtypes: Sequence[str]) -> Iterator[Case]:
    """Everything in the widest type, and the main calls in each."""
    for dtype in dtypes:
        for name, function in _MAIN.items():
            yield Case(name, dtype, function, (_awkward,))
        for shape, make in _SHAPES.items():
            for name in ("reject", "adjust"):
                yield Case(f"{name}, {shape}", dtype, _MAIN[name], (make,))
        study = partial(simulate, _MODELS["Gaussian"], ["bh", "storey", "holm"], replicates=1000)
        yield Case("simulate", dtype, study)
    dtype = dtypes[0]
    for name, procedure in PROCEDURES.items():
        side = {key: _SIDE[key] for key in procedure.needs_side}
        options: dict[str, Any] = {"side": side}
        yield Case(f"reject, {name}", dtype, partial(reject, method=name, **options), (_awkward,))
    for name in ("gbs", "hochberg", "hommel", "sidak"):
        yield Case(f"adjust, {name}", dtype, partial(adjust, method=name), (_awkward,))
    for name in ESTIMATORS:
        yield Case(f"estimate_pi0, {name}", dtype, partial(estimate_pi0, method=name), (_awkward,))
    for name, function in _OF_PVALUES.items():
        yield Case(name, dtype, function, (_awkward,))
    for name, function in _OF_SCORES.items():
        yield Case(name, dtype, function, (partial(_scores, 30, _M),))
    for name, design in _DESIGNS.items():
        test = partial(partial(permutation_test, n_resamples=99, seed=0), **design)
        make = _samples_with_gaps if name == "welch" else _samples
        yield Case(f"permutation_test, {name}", dtype, test, (make,))
    bounds = partial(permutation_bounds, labels=_TWO, t=[0.01, 0.2], n_resamples=99, seed=0)
    moderated = partial(moderated_t, labels=_TWO, trend=True)
    yield Case("moderated_t", dtype, moderated, (_samples_with_gaps,))
    yield Case("permutation_bounds", dtype, bounds, (_samples,))
    for name, exact, sizes in (
        ("fisher_test", fisher_test, (3, 40, 2, 2)),
        ("binomial_test", partial(binomial_test, n=8), (3, 40)),
    ):
        yield Case(name, dtype, partial(_by_supports, exact), (partial(_counts, *sizes),))
    for name, model in _MODELS.items():
        yield Case(f"draw, {name}", dtype, partial(model.draw, 7, range(3)))
    options = {"replicates": 50, "chunk_size": 32, "baseline": "bh"}
    study = partial(simulate, _MODELS["AR1"], ["bh", "bky"], [0.05, 0.2], **options)
    yield Case("simulate, in chunks and with a baseline", dtype, study)
    yield Case("audit", dtype, _audit)
    yield Case("sample_size", dtype, _sample_size)


def _audit(**options: Any) -> Study:
    return audit("holm", scenarios=_MODELS["Gaussian"], replicates=50, **options).study


def _sample_size(**options: Any) -> Study:
    return sample_size(lambda n: models.Gaussian(20, 0.5, n), replicates=50, **options).study


def jobs(dtype: str) -> Iterator[Case]:
    """Large enough to fill a device, and small enough for a laptop."""
    for name in ("reject", "adjust", "qvalue"):
        yield Case(
            f"{name}, 1,000 × 10,000", dtype, _MAIN[name], (partial(_ordinary, 1000, 10**4),)
        )
    yield Case("adjust, 100,000 × 100", dtype, adjust, (partial(_ordinary, 10**5, 100),))
    yield Case("adjust, 1 × 10,000,000", dtype, adjust, (partial(_ordinary, 1, 10**7),))
    for m, n in ((100, 500_000), (10_000, 5000)):
        study = partial(simulate, models.Gaussian(m, 0.8), "bh", replicates=n)
        yield Case(f"simulate, {n:,} × {m:,}", dtype, study)
    resampled = partial(bootstrap, statistic="storey", n_resamples=2000, seed=0)
    yield Case("bootstrap, 2,000 × 100,000", dtype, resampled, (partial(_ordinary, 1, 10**5),))
    test = partial(permutation_test, labels=np.arange(40) % 2, n_resamples=4999, seed=0)
    yield Case("permutation_test, 5,000 × 3,000", dtype, test, (partial(_samples, 40, 3000),))
