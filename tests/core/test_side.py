"""Side data of every shape, and a method's random numbers, outside a study."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse, stats

import fdrx
from fdrx import per_family, per_test, shared
from fdrx.methods import Custom, Procedure

RNG = np.random.default_rng(0)
P, ROWS, HELD, SCALE = (RNG.random(x) / 2 for x in ((3, 6), (3, 6, 2), (3, 4), (6, 6)))
P[0, 1] = np.nan
WANTED = P * ROWS[..., 1] * HELD[:, 3:] * SCALE[1, 0]
BOTH = pytest.mark.parametrize("batched", [True, False])


def product(p, alpha, rows, held, scale):
    return p * rows[..., 1] * held[..., 3:] * scale[1, 0]


def adjusted(p, rows, held, scale=SCALE, batched=True, **options):
    side = {"rows": per_test(rows), "held": per_family(held), "scale": shared(scale)}
    return fdrx.adjust(p, Custom(product, batched), alpha=0.05, side=side, **options)


def test_each_form_on_every_library(on):
    on.assert_close(on(adjusted, P, ROWS, HELD), WANTED)


def test_a_shared_array_of_the_same_library(on_each):
    on_each.assert_close(on_each(adjusted, P, ROWS, HELD, SCALE), WANTED)


@BOTH
def test_they_follow_the_axes_and_the_chunks(batched, monkeypatch):
    monkeypatch.setattr("fdrx_backends.numpy.runner.NumpyRunner.chunk_values", 1)
    np.testing.assert_allclose(adjusted(P, ROWS, HELD, batched=batched), WANTED)
    turned = adjusted(P.T, ROWS.swapaxes(0, 1), HELD, batched=batched, axis=0)
    np.testing.assert_allclose(turned.T, WANTED)
    cube = adjusted(P.reshape(3, 2, 3), ROWS.reshape(3, 2, 3, 2), HELD, SCALE, batched, axis=(1, 2))
    np.testing.assert_allclose(cube.reshape(3, 6), WANTED)
    assert adjusted(P[:, :0], ROWS[:, :0], HELD, batched=batched).shape == (3, 0)


@BOTH
def test_axes_of_length_one_broadcast(batched):
    wanted = P * ROWS[0, :, 1] * HELD[0, 3] * SCALE[1, 0]
    np.testing.assert_allclose(adjusted(P, ROWS[:1], HELD[:1], batched=batched), wanted)


@BOTH
def test_they_follow_groups(batched):
    groups, held = np.array([1, 0, 1, 1, 0, 1]), np.stack([HELD, HELD / 2], axis=1)
    found = adjusted(P, ROWS, held, batched=batched, groups=groups)
    np.testing.assert_allclose(found, WANTED / (1 + groups))


@BOTH
def test_blocks_of_dask_get_their_own_librarys_arrays(batched):
    da = pytest.importorskip("dask.array")

    def checked(p, alpha, rows, held, scale):
        assert {type(x) for x in (p, rows, held, scale)} == {np.ndarray}
        return product(p, alpha, rows, held, scale)

    p, rows, held, scale = (da.from_array(x, 2) for x in (P, ROWS, HELD, SCALE))
    side = {"rows": per_test(rows), "held": per_family(held), "scale": shared(scale)}
    found = fdrx.adjust(p, Custom(checked, batched), alpha=0.05, side=side)
    np.testing.assert_allclose(found.compute(), WANTED)


def test_they_follow_the_labels_of_pandas():
    pd = pytest.importorskip("pandas")
    names, groups = list("abcdef"), ["y", "x", "y", "y", "x", "y"]
    p, rows = pd.Series(P[1], names), pd.DataFrame(ROWS[1], names)[::-1]
    scale = pd.DataFrame(SCALE, names, names).iloc[::-1, ::-1]
    np.testing.assert_allclose(adjusted(p, rows, HELD[1], scale), WANTED[1])
    held = pd.DataFrame([HELD[1] / 2, HELD[1]], ["y", "x"])
    halves = np.where(np.array(groups) == "y", 0.5, 1)
    np.testing.assert_allclose(adjusted(p, rows, held, groups=groups), WANTED[1] * halves)
    table, held = pd.DataFrame(P.T, columns=list("uvw")), pd.DataFrame(HELD, list("uvw"))[::-1]
    np.testing.assert_allclose(adjusted(table, ROWS.swapaxes(0, 1), held, axis=0), WANTED.T)
    with pytest.raises(ValueError, match="labels of rows do not match"):
        adjusted(p, rows[1:], HELD[1])


def test_any_axis_with_the_labels_of_the_tests_follows_them():
    pd = pytest.importorskip("pandas")
    p, table = pd.Series([0.1, 0.2], ["a", "b"]), pd.DataFrame([[3, 2, 1]], columns=["c", "b", "a"])

    def first_row(p, x):
        return fdrx.adjust(p, lambda p, alpha, x: p * x[0], alpha=0.05, side={"x": x}).tolist()

    assert first_row(p, shared(table)) == first_row(p, per_family(table)) == [0.1, 0.4]
    with pytest.raises(ValueError, match="its axis 1 must have 'a', 'b', 'd'"):
        first_row(pd.Series(0.1, ["a", "b", "d"]), shared(table))
    with pytest.raises(ValueError, match="numbered as the tests are, but in another order"):
        first_row(pd.Series([0.2, 0.1]).sort_values(), shared(pd.Series([1, 2])))


def test_they_follow_the_dimensions_of_xarray():
    xr = pytest.importorskip("xarray")
    labels = {"run": list("uvw"), "gene": list("abcdef")}
    p = xr.DataArray(P, labels)
    rows = xr.DataArray(ROWS, labels, ("run", "gene", "k")).T[:, ::-1]
    held = xr.DataArray(HELD, {"run": labels["run"]}, ("run", "n")).T[:, ::-1]
    np.testing.assert_allclose(adjusted(p, rows, held), WANTED)
    wanted = P * ROWS[0, :, 1] * HELD[:, 3:] * SCALE[1, 0]
    np.testing.assert_allclose(adjusted(p, rows.sel(run="u", drop=True), held), wanted)


def test_markers_pass_through_jit_and_vmap():
    jax = pytest.importorskip("jax")

    def call(p, side):
        return fdrx.adjust(p, Custom(product, True), alpha=0.05, side=side)

    side = {"rows": per_test(ROWS), "held": per_family(HELD), "scale": shared(SCALE)}
    mapped = jax.vmap(call, (0, {"rows": 0, "held": 0, "scale": None}))
    for function in (jax.jit(call), jax.jit(mapped)):
        np.testing.assert_allclose(function(P, side), WANTED, rtol=1e-5)


@BOTH
def test_what_a_function_changes_is_its_own(batched):
    def spoiling(p, alpha, rows, held, scale):
        result = product(p, alpha, rows, held, scale)
        rows[...] = held[...] = scale[...] = 0
        return result

    side = {"rows": per_test(ROWS), "held": per_family(HELD), "scale": shared(SCALE)}
    for _ in range(2):
        found = fdrx.adjust(P, Custom(spoiling, batched), alpha=0.05, side=side)
        np.testing.assert_allclose(found, WANTED)


@BOTH
def test_any_object_can_be_shared(batched):
    def method(p, alpha, graph, options):
        return p * graph.sum() * options["scale"]

    side = {"graph": shared(sparse.eye_array(6)), "options": shared({"scale": 0.1})}
    found = fdrx.adjust(P, Custom(method, batched), alpha=0.05, side=side)
    np.testing.assert_allclose(found, 0.6 * P)


def test_families_may_have_arrays_of_unequal_lengths():
    side = {"held": per_family([np.ones(n) for n in (1, 2, 5)])}
    found = fdrx.adjust(P, lambda p, alpha, held: p / held.sum(), alpha=0.05, side=side)
    np.testing.assert_allclose(found, P / [[1], [2], [5]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS, r"\(3, 6, 2\) do not fit p.*fdrx.per_test.*fdrx.per_family.*fdrx.shared"),
        (per_test(ROWS[0]), r"per_test must start with that of p, \(3, 6\).*x\[None\]"),
        (per_test(HELD), "use fdrx.per_family"),
        (per_family(SCALE), r"that of the families, \(3,\).*fdrx.shared"),
    ],
)
def test_a_wrong_shape_names_the_marker(rows, message):
    with pytest.raises(ValueError, match=message):
        fdrx.reject(P, 0.05, lambda p, alpha, rows: p < alpha, side={"rows": rows})


def test_a_built_in_method_refuses_another_shape():
    with pytest.raises(ValueError, match="'weights' must have one number for each test"):
        fdrx.reject(P, 0.05, fdrx.methods.Weighted(), side={"weights": per_family(HELD)})
    with pytest.raises(ValueError, match="'covariate' must have one number for each test"):
        fdrx.reject(P, 0.05, "ihw", covariate=shared(SCALE))
    marked = fdrx.adjust(P, fdrx.methods.Weighted(), side={"weights": per_test(ROWS[..., 0])})
    np.testing.assert_array_equal(marked, fdrx.adjust(P, weights=ROWS[..., 0]))


# Random numbers


def uniforms(p, alpha, random):
    return random.uniform(p.shape[-1])


@dataclass(frozen=True)
class Drawing(Procedure):
    """Its adjusted values are its second draw."""

    def rejects(self, family, alpha):
        return self.adjusted(family, alpha) <= alpha

    def adjusted(self, family, alpha):
        family.random.uniform(1)
        return family.with_p(family.p).random.uniform(family.p.shape[-1])


def drawn(p, method=Custom(uniforms, True), seed=3, **options):  # noqa: B008
    return fdrx.adjust(p, method, alpha=0.05, seed=seed, **options)


def test_a_seed_draws_the_same_on_every_backend(on_each):
    on_each.assert_close(on_each(drawn, P), drawn(P))
    on_each.assert_close(on_each(lambda p: drawn(p, Drawing()), P), drawn(P, Drawing()))


@pytest.mark.parametrize(
    "method", [Custom(uniforms, True), Drawing(), lambda p, alpha, random: random.random(len(p))]
)
def test_each_family_has_its_own_numbers_in_any_chunking(method, monkeypatch):
    p = np.full((20, 10, 8), 0.5)
    u = drawn(p, method)
    assert len(np.unique([u, drawn(p, method, seed=4)])) == 2 * p.size
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert len(np.unique(drawn(p, method, groups=[0, 1] * 4))) == p.size
    np.testing.assert_array_equal(drawn(p[0, 0], method), u[0, 0])
    monkeypatch.setattr("fdrx_backends.numpy.runner.NumpyRunner.chunk_values", 100)
    np.testing.assert_array_equal(drawn(p, method), u)
    np.testing.assert_array_equal(fdrx.reject(p, 0.3, method, seed=3).rejected, u <= 0.3)


def test_a_class_goes_on_drawing_as_a_function_does():
    def second(p, alpha, random):
        return random.uniform(1) * 0 + random.uniform(6)

    np.testing.assert_array_equal(drawn(P, Drawing()), drawn(P, Custom(second, True)))


def test_a_traced_seed():
    jax = pytest.importorskip("jax")
    found = jax.vmap(lambda seed: drawn(P, seed=seed))(jax.numpy.arange(3, 5))
    np.testing.assert_allclose(found, [drawn(P, seed=3), drawn(P, seed=4)], rtol=1e-5)


def test_a_draw_inside_a_loop_is_refused():
    class Looping(Procedure):
        def rejects(self, family, alpha):
            return family.loop(lambda i, x: x * family.random.uniform(1), family.p, 2) < alpha

    with pytest.raises(ValueError, match="before a loop"):
        fdrx.reject(P, 0.05, Looping(), seed=0)


@pytest.mark.parametrize("method", [uniforms, Drawing()])
def test_random_numbers_need_a_seed(method):
    with pytest.raises(ValueError, match="draws random numbers: pass seed"):
        fdrx.reject(P, 0.05, method)


def test_side_data_and_defaults_have_the_first_claim_on_the_new_names():
    def optional(p, alpha, random=None, model=None):
        assert (random, model) == (None, None)
        return p

    np.testing.assert_array_equal(drawn(P, optional), P)
    fdrx.simulate(fdrx.models.Beta(5, 0.5), optional, replicates=2)
    side = {"random": np.full(6, 0.5), "model": np.full(6, 0.2)}
    found = drawn(P, lambda p, alpha, random, model: p * random * model, side=side)
    np.testing.assert_allclose(found, P / 10)
    with pytest.raises(ValueError, match="names model, which only a study has"):
        fdrx.reject(P, 0.05, lambda p, alpha, model: p)
