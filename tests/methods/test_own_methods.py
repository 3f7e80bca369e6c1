"""Users' functions and subclasses, on arrays."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import methods
from fdrx.methods import Custom, Line, Linear, Weighted
from support import own
from support.data import ROWS, floats, mixture

pytestmark = pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")

P = mixture((4, 30), effect=3.5).clip(1e-9)
P[1, ::3] = P[3] = np.nan
WEIGHTS = np.random.default_rng(0).uniform(0, 3, P.shape)


def scipy_bh(p, alpha):
    return stats.false_discovery_control(p)


@pytest.mark.parametrize("function", [scipy_bh, lambda p, a: list(scipy_bh(p, a) <= a)])
def test_a_function_of_one_family(on, function):
    run = partial(fdrx.reject, method=function)
    if on.traced:
        with pytest.raises(TypeError, match=r"cannot be traced.*batched=True"):
            on(run, P)
        return
    alpha = np.array([0.05, 0.2, 0.01, 0.1])
    found, wanted = on(run, P, alpha), fdrx.reject(P, alpha)
    np.testing.assert_array_equal(found.rejected, wanted.rejected)
    np.testing.assert_array_equal(found.n_rejected, wanted.n_rejected)
    on.assert_close(found.threshold, wanted.threshold)
    assert np.isnan(found.pi0).all()


def test_it_gets_copies_of_the_present_tests_in_order_on_one_thread():
    seen, p = [], np.tile(np.float32([0.3, np.nan, 0.1] * 2000), (300, 1))

    def spy(p, alpha, names):
        seen.append((threading.current_thread(), *p[:2], len(p), alpha, *names[:2]))
        p[:] = 0
        return p > 0

    fdrx.reject(p, 0.05, spy, side={"names": list("abc") * 2000})
    assert len(seen) == 300
    assert set(seen) == {(threading.current_thread(), p[0, 0], p[0, 2], 4000, 0.05, "a", "c")}


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (own.bonferroni, "bonferroni"),
        (lambda p, alpha: fdrx.reject(p, alpha, "holm").rejected, "holm"),
        (lambda p, alpha: fdrx.adjust(p, "by"), "by"),
    ],
)
def test_a_batched_function(on, function, name):
    found = on(partial(fdrx.reject, alpha=0.1, method=Custom(function, batched=True)), P)
    np.testing.assert_array_equal(found.rejected, fdrx.reject(P, 0.1, name).rejected)


def test_adjusted_values_from_a_function():
    np.testing.assert_allclose(fdrx.adjust(P.T, scipy_bh, alpha=0.05, axis=0).T, fdrx.adjust(P))
    with pytest.raises(TypeError, match="bonferroni returns a mask"):
        fdrx.adjust(P, own.bonferroni, alpha=0.05)


def test_a_function_on_dask():
    lazy = pytest.importorskip("dask.array").from_array(P, chunks=(2, 10))
    for method in (scipy_bh, Weighted()):
        side = {"side": {"weights": np.ones(30)}} if isinstance(method, Weighted) else {}
        found = fdrx.reject(lazy, method=method, **side).rejected
        np.testing.assert_array_equal(found, fdrx.reject(P).rejected)


def test_side_data_is_aligned_by_label_and_axis():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"x": [0.001, 0.002, np.nan], "y": [0.001, 0.9, 0.003]}, list("abc"))
    z = pd.Series({"c": 3, "b": -3, "a": 3})
    found = fdrx.reject(frame, method=own.upper_tail, axis="index", side={"z": z}).rejected
    assert found.to_dict("list") == {"x": [True, False, False], "y": [True, False, True]}


def test_which_parameters_are_side_data():
    def spy(p, alpha, z=1.96, weights=None, *rest, u, **more):
        seen.append((z, weights is None, u[0]))
        return p < 0

    seen = []
    fdrx.reject([0.1, 0.2], method=spy, side={"z": [5, 5], "u": [7, 7]})
    fdrx.reject([0.1, 0.2], method=spy, side={"u": [7, 7]}, weights=[1, 2])
    assert seen == [(1.96, True, 7), (1.96, False, 7)]


@pytest.mark.parametrize("name", ["bh", "bonferroni"])
def test_weights_from_side_data(on, name):
    def run(p, w):
        method = Weighted(name, by="w")
        return fdrx.reject(p, 0.1, method, side={"w": w}), fdrx.adjust(p, method, side={"w": w})

    found, adjusted = on(run, P, WEIGHTS)
    for got, wanted in zip(found, fdrx.reject(P, 0.1, name, weights=WEIGHTS), strict=True):
        on.assert_close(got, wanted)
    on.assert_close(adjusted, fdrx.adjust(P, name, weights=WEIGHTS))


def test_storeys_procedure_with_public_names(on):
    class Constant(fdrx.methods.Storey):
        """Its λ is a constant to XLA, as the user's is. Folding one can change the last bit."""

    def run(p):
        mine = *fdrx.reject(p, 0.1, own.OwnStorey()), fdrx.adjust(p, own.OwnStorey())
        return mine, (*fdrx.reject(p, 0.1, "storey"), fdrx.adjust(p, Constant()))

    mine, built_in = on(run, floats(ROWS))
    np.testing.assert_equal(mine, built_in)


def test_a_users_line_needs_no_sort(monkeypatch):
    from fdrx_backends.numpy.compiled import CompiledPrimitives

    for name in ("sort", "sort_with_order", "smallest"):
        monkeypatch.setattr(CompiledPrimitives, name, None)
    assert fdrx.reject(mixture((100, 10_000)), method=own.OwnStorey()).n_rejected.min() > 0


@dataclass(frozen=True)
class TwoStages(Linear):
    def line(self, family, alpha):
        return Line(family.m - family.step_up(alpha * 1, family.m))


def test_a_line_that_depends_on_the_level():
    model, levels = fdrx.models.Gaussian(50, 0.5), [0.01, 0.2]
    study = fdrx.simulate(model, [TwoStages(), "two_stage"], levels, replicates=200)
    power = [record["power"] for record in study.records()]
    assert power[:2] == power[2:]
    with pytest.raises(TypeError, match="pass alpha"):
        fdrx.adjust(P, TwoStages())


@dataclass(frozen=True)
class EveryOther(methods.Holm):
    def rejects(self, family, alpha):
        return super().rejects(family, alpha) & (family.rank % 2 == 1)


@dataclass(frozen=True)
class Lenient(methods.Holm):
    """Its fields are named like things that a base class might come to want."""

    weights: tuple = ()
    options: str = ""
    line: int = 0

    def levels(self, p, family):
        return p / 10


def test_a_subclass_is_not_held_to_its_parents_shortcuts(numpy_path):
    p = [0.001, 0.002, 0.003, 0.3]
    assert fdrx.reject(p, method=EveryOther()).rejected.tolist() == [True, False, True, False]
    assert fdrx.reject(p, method=Lenient()).n_rejected == 4


@dataclass(frozen=True)
class Says(Linear):
    what: object

    def line(self, family, alpha):
        return self.what(family)


@dataclass(frozen=True)
class Counts(methods.Procedure):
    def rejects(self, family, alpha):
        return family.count(alpha)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (lambda p, a: (p < a)[:20], {}, r"<lambda> returned shape \(20,\) in family 0"),
        (lambda p, a: np.resize(p < a, 30), {}, r"in family 1.*shape \(20,\)"),
        (lambda p, a: np.flatnonzero(p < a), {}, "values of type int64"),
        (lambda p, a: (p < a, p), {}, r"returned tuple.*\[0\]"),
        (lambda p, a: None, {}, "returned None"),
        (lambda p, a: (p < a) * 1.0, {}, "a mask must hold booleans"),
        (lambda p, a: np.zeros(len(p)), {}, "a mask must hold booleans"),
        (lambda p, a: np.log(p), {}, "negative"),
        (lambda p: p, {}, r"must take \(p, alpha\), but <lambda> takes \(p\)"),
        (Custom(lambda p, a: p[0] < a, batched=True), {}, r"returned shape \(30,\)"),
        (own.upper_tail, {}, "upper_tail needs side data: pass side={'z'"),
        (own.upper_tail, {"side": {"z": [1, 2]}}, "z of shape .* do not fit"),
        (scipy_bh, {"weights": WEIGHTS}, "scipy_bh cannot honour weights"),
        (scipy_bh, {"n_tests": 99}, "cannot honour n_tests"),
        ("bh", {"side": {"weights": WEIGHTS}}, "takes none of the side data"),
        (Weighted(), {"weights": -WEIGHTS}, "weight that is negative"),
        (Weighted(), {"weights": 0 * WEIGHTS}, "zero for every test"),
        (Says(lambda family: Line(-family.size)), {}, "negative or NaN"),
        (Says(lambda family: Line(family.m[..., 0])), {}, "keepdims"),
        (Says(lambda family: family.m), {}, "must return a Line"),
        (Counts(), {}, "Counts must reject with booleans"),
        (methods.BH, {}, "expected a method"),
    ],
)
def test_mistakes_are_named(method, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fdrx.reject(P, 0.05, method, **options)


def test_weights_are_refused_where_they_would_break_the_guarantee():
    with pytest.raises(ValueError, match="holm cannot honour weights"):
        Weighted("holm")


def test_a_bad_p_value_is_reported_as_that():
    with pytest.raises(ValueError, match=r"found 1.5 at index 1"):
        fdrx.reject([0.1, 1.5], method=scipy_bh)


def test_levels_may_change_the_p_values_that_they_are_given():
    @dataclass(frozen=True)
    class InPlace(fdrx.methods.StepUp):
        def levels(self, p, family):
            p *= family.size / family.real(family.rank)
            return p

    p = [0.01, 0.02, 0.02, 0.021, 0.5]
    np.testing.assert_allclose(fdrx.adjust(p, InPlace()), fdrx.adjust(p))
    np.testing.assert_allclose(fdrx.adjust([0.1, 0.11, 0.5], InPlace()), [0.165, 0.165, 0.5])


@pytest.mark.parametrize("hook", ["levels_at", "levels"])
@pytest.mark.parametrize(
    "parent",
    [methods.BH, methods.Bonferroni, methods.Sidak, methods.Holm, methods.GuoRomano, methods.PFDEP],
)
def test_an_overridden_hook_is_used_by_every_call(parent, hook):
    class Mixin:
        """Reject p ≤ 4α, which is beyond any parent's bound."""

    hook = hook if hasattr(parent, hook) else "levels_at"
    setattr(Mixin, hook, lambda self, p, *_: p / 4)
    method = type("Mine", (Mixin, parent), {})()
    model = fdrx.models.Gaussian(2000, 0.8)
    p = model.draw().p
    np.testing.assert_allclose(fdrx.adjust(p, method), p / 4)
    assert fdrx.reject(p, 0.05, method).n_rejected == np.sum(p <= 0.2)
    (record,) = fdrx.simulate(model, method, replicates=1).records()
    assert record["power"] == np.mean(p[:400] <= 0.2)


def test_levels_at_of_a_line_on_every_library(on):
    class Doubled(methods.BH):
        def levels_at(self, p, family, alpha):
            return 2 * super().levels_at(p, family, alpha)

    def run(p):
        return fdrx.adjust(p, Doubled()), fdrx.reject(p, 0.05, Doubled()).n_rejected

    adjusted, n = on(run, [[0.001, 0.02, 0.03]])
    on.assert_close(adjusted, [[0.006, 0.06, 0.06]])
    assert n == 1
