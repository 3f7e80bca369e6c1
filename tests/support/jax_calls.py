"""Each public array function, as a function of p-values and one number for each family."""

import warnings

import numpy as np

import fdrx


def _null_of_any_values(p, a):
    with warnings.catch_warnings(action="ignore", category=fdrx.MisfitWarning):
        return fdrx.empirical_null(p)


def _weighted_curve(p, w):
    return fdrx.pi0_curve(p / w, [0.1, 0.2]).pi0


CALLS = {
    "reject": lambda p, a: fdrx.reject(p, a, "iterative"),
    "reject by sorting": lambda p, a: fdrx.reject(p, a, "lowest_slope"),
    "reject with special functions": lambda p, a: fdrx.reject(p, a, "pfdep"),
    "adjust": lambda p, a: fdrx.adjust(p, "ibh_sum"),
    "adjust by stepping down": lambda p, a: fdrx.adjust(p, "lehmann_romano", n_tests=2_000_000),
    "estimate_pi0": lambda p, a: fdrx.estimate_pi0(p, "bootstrap"),
    "pi0_curve": lambda p, a: fdrx.pi0_curve(p, n_resamples=2, seed=0),
    "qvalue": lambda p, a: fdrx.qvalue(p),
    "estimate_fdr": lambda p, a: fdrx.estimate_fdr(p, a),
    "fdp_interval": lambda p, a: fdrx.fdp_interval(p, a),
    "local_fdr": lambda p, a: fdrx.local_fdr(p, a),
    "grenander": lambda p, a: fdrx.local_fdr(p, a, grenander=True),
    "ihw": lambda p, a: fdrx.reject(p, a, "ihw", covariate=np.arange(p.shape[-1]) % 4),
    "true_discoveries": lambda p, a: fdrx.true_discoveries(
        p, np.arange(p.shape[-1]) % 3 > 0, a, any_dependence=True
    ),
    "empirical_null": _null_of_any_values,
    "hierarchical_fdr": lambda p, a: fdrx.hierarchical_fdr(p, np.arange(p.shape[-1]) % 7, a),
    "e_bh": lambda p, a: fdrx.e_bh(p, a),
    "competition_qvalue": lambda p, a: fdrx.competition_qvalue(
        p, np.arange(p.shape[-1]) % 9 == 0, decoy_ratio=1 / 8
    ),
    "empirical_pvalues": lambda p, a: fdrx.empirical_pvalues(p, p),
    "bootstrap": lambda p, a: fdrx.bootstrap(p, "storey", n_resamples=5, seed=1),
    "bootstrap of a curve": lambda p, a: fdrx.bootstrap(
        p,
        _weighted_curve,
        n_resamples=5,
        seed=1,
        side={"w": np.arange(p.shape[-1]) % 3 + 1},
        paired=True,
    )[:],
}


def _as_data(p):
    return p.reshape(*p.shape[:-1], 10, p.shape[-1] // 10)


def _permuted(p, **design):
    return fdrx.permutation_test(_as_data(p), n_resamples=30, seed=0, sample_axis=-2, **design)[:4]


#: The functions of a matrix for each family. They cut it from p, whose length is a multiple of 10.
MATRIX_CALLS = {
    "max_t": lambda p, a: fdrx.max_t(_as_data(p)[..., 0], _as_data(p)),
    "permutation_test": lambda p, a: _permuted(p, labels=np.arange(10) % 2),
    "permutation_test of clusters": lambda p, a: _permuted(p, clusters=np.arange(10) % 8),
    "moderated_t": lambda p, a: fdrx.moderated_t(
        _as_data(p), np.arange(10) % 2, trend=True, sample_axis=-2
    ),
    "permutation_bounds": lambda p, a: fdrx.permutation_bounds(
        _as_data(p), np.arange(10) % 2, [0.1, 0.3], n_resamples=49, seed=0, sample_axis=-2
    ),
}
