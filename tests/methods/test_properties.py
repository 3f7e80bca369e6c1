"""Properties that hold for every method, on generated input."""

from dataclasses import dataclass
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdrx
from fdrx import methods
from fdrx.methods._names import PROCEDURES
from support import reference
from support.data import ROWS, floats, mixture

pytestmark = pytest.mark.filterwarnings(
    "ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning"
)

values = st.one_of(
    st.sampled_from([None, F(0), F(1)]),
    st.integers(0, 20).map(lambda k: F(k, 400)),
    st.integers(0, 20).map(lambda k: F(k, 20)),
    st.integers(1, 10**6).map(lambda k: F(k, 10**6) ** 2),
)
rows = st.lists(values, min_size=1, max_size=25)
levels = st.sampled_from([F(1, 100), F(1, 20), F(1, 10), F(1, 5), F(3, 5)])


@pytest.mark.parametrize("name", reference.PROCEDURES)
@given(row=rows, alpha=levels)
def test_decisions_match_brute_force(name, row, alpha):
    p, wanted = floats([row])[0], reference.rejected(reference.PROCEDURES[name], row, alpha)
    assert fdrx.reject(p, float(alpha), name).rejected.tolist() == wanted
    assert (
        fdrx.adjust(p, name, alpha=float(alpha)) <= float(alpha) * (1 + 1e-14)
    ).tolist() == wanted


@pytest.mark.parametrize("name", reference.ESTIMATORS)
@given(row=rows)
def test_estimates_match_brute_force(name, row):
    estimate, (pi0, fallback) = fdrx.estimate_pi0(floats([row])[0], name), reference.pi0(name, row)
    assert (estimate.pi0, estimate.fallback) == (pytest.approx(pi0, rel=1e-8), fallback)


@pytest.mark.parametrize("name", reference.PROCEDURES)
@pytest.mark.slow
def test_a_row_does_not_depend_on_its_batch_its_layout_or_threads(name):
    p = mixture((900, 1500))
    p[::2, ::7] = np.nan
    whole, found = fdrx.adjust(p, name, alpha=0.1), fdrx.reject(p, 0.1, name)
    previous = fdrx.set_threads(3)
    try:
        np.testing.assert_array_equal(fdrx.adjust(p.T.copy(), name, alpha=0.1, axis=0).T, whole)
    finally:
        fdrx.set_threads(previous)
    for i in (0, 451, 899):  # These are small enough to take the portable path.
        np.testing.assert_array_equal(fdrx.adjust(p[i], name, alpha=0.1), whole[i])
        for alone, together in zip(fdrx.reject(p[i], 0.1, name), found, strict=True):
            np.testing.assert_array_equal(alone, together[i])


@pytest.mark.parametrize("name", reference.PROCEDURES)
def test_an_option_is_honoured_or_refused(name):
    p = floats(ROWS)
    with np.errstate(divide="ignore"):
        options = {
            "log": (np.log(p), True, p),
            "n_tests": (p, np.sum(p == p, axis=1) + 9, np.hstack([p, np.ones((len(p), 9))])),
            "weights": (p, np.full(30, 7.0), p),
        }
    for option, (given_p, value, equivalent) in options.items():
        if option not in PROCEDURES[name].honours:
            with pytest.raises(ValueError, match=f"cannot honour {option}"):
                fdrx.reject(given_p, method=name, **{option: value})
            continue
        adjusted = fdrx.adjust(given_p, name, alpha=0.05, **{option: value})
        wanted = fdrx.adjust(equivalent, name, alpha=0.05)[:, :30]
        np.testing.assert_allclose(
            np.exp(adjusted) if option == "log" else adjusted, wanted, rtol=1e-11
        )
        found = fdrx.reject(given_p, method=name, **{option: value})
        np.testing.assert_array_equal(
            found.rejected, fdrx.reject(equivalent, method=name).rejected[:, :30]
        )


@pytest.mark.parametrize(
    "name", [name for name in reference.PROCEDURES if "log" in PROCEDURES[name].honours]
)
def test_logarithms_below_the_smallest_float_scale_exactly(name):
    rest = np.log([0.001, 0.002, 0.3, 0.6, 0.9])
    low, lower = (
        fdrx.adjust([x, x + 50, *rest], name, alpha=0.05, log=True) for x in (-200, -2000)
    )
    np.testing.assert_allclose(lower, low - [1800, 1800, 0, 0, 0, 0, 0], rtol=1e-13)


def test_a_tolerated_proportion_is_floored_exactly():
    # In floats 0.29 × 100 is under 29, which would allow one rejection fewer.
    p = np.concatenate([np.zeros(71), np.linspace(0.5, 1, 50)])
    assert fdrx.reject(p, method=methods.Augmentation(0.29)).n_rejected == 100
    assert fdrx.reject(p, method=methods.Augmentation(0.29000001)).n_rejected == 100


def test_a_stopping_rule_sees_only_the_bins_so_far(on):
    def stop(counts, m):
        assert counts.shape[:-1] == m.shape
        return counts[..., -1] * 20 <= m

    p = mixture((4, 300))
    bins = np.array([np.histogram(row, np.arange(21) / 20)[0] for row in p])
    lam = (np.argmax(bins * 20 <= 300, axis=1) + 1) / 20
    found, estimate = on(
        lambda p: (
            fdrx.reject(p, method=methods.RightBoundary(stop=stop)),
            fdrx.estimate_pi0(p, fdrx.pi0.RightBoundary(stop=stop)),
        ),
        p,
    )
    on.assert_close(estimate.lam, lam)
    on.assert_close(found.pi0, (np.sum(p > lam[:, None], axis=1) + 1) / (1 - lam) / 300)


def test_iterative_stops_where_it_is_told():
    p = mixture((50, 200), effect=3)
    for steps, name in ((1, "bh"), (2, "two_stage"), (200, "iterative")):
        np.testing.assert_array_equal(
            fdrx.adjust(p, methods.Iterative(steps), alpha=0.2), fdrx.adjust(p, name, alpha=0.2)
        )


def test_two_stage_values_are_not_all_zero_when_everything_is_rejected():
    np.testing.assert_allclose(fdrx.adjust([0.001, 0.01], "two_stage", alpha=0.05), [0.002, 0.01])


def test_methods_take_a_known_or_estimated_pi0():
    p, known = mixture((3, 100), effect=4), np.array([0.2, 0.5, 1])
    np.testing.assert_allclose(
        fdrx.adjust(p, methods.Bonferroni(known)), np.minimum(1, p * 100 * known[:, None])
    )
    np.testing.assert_array_equal(
        fdrx.adjust(p, methods.Adaptive(known)), fdrx.qvalue(p, known).qvalue
    )
    estimate = fdrx.estimate_pi0(p).pi0
    for cls in (methods.Bonferroni, methods.PFDR, methods.PFDEP):
        for got, wanted in zip(
            fdrx.reject(p, method=cls(pi0="storey")),
            fdrx.reject(p, method=cls(pi0=estimate)),
            strict=True,
        ):
            np.testing.assert_array_equal(got, wanted)


@dataclass(frozen=True)
class FirstThree(methods.StepUp):
    def levels(self, p, family):
        return family.real(family.rank > 3) + 0 * p


def test_a_users_rule_that_cuts_ties_moves_down(on):
    found, adjusted = on(
        lambda p: (fdrx.reject(p, method=FirstThree()), fdrx.adjust(p, FirstThree())),
        [[0.2, 0.1, 0.2, 0.2, 0.3]],
    )
    assert found.rejected.tolist() == [[False, True, False, False, False]]
    assert adjusted.tolist() == [[1, 0, 1, 1, 1]]
