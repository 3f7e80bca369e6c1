"""fdrx inside users' compiled code."""

import os
import re

import numpy as np
import pytest

import fdrx
from fdrx.methods._names import PROCEDURES
from support import reference
from support.data import mixture
from support.jax_calls import CALLS
from support.libraries import run_python, run_support

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning")


@pytest.fixture(autouse=True)
def _64_bits():
    with jax.enable_x64(True):
        yield


def assert_same(got, wanted):
    for a, b in zip(jax.tree.leaves(got), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_scan_with_a_traced_level(name):
    p, alpha = mixture((3, 600)), np.array([0.05, 0.1, 0.2])
    scanned = jax.lax.scan(lambda _, x: (None, CALLS[name](*x)), None, (p, alpha))[1]
    assert_same(scanned, CALLS[name](p, alpha))


@pytest.mark.parametrize("name", ["reject", "adjust", "qvalue"])
def test_vmap_through_the_host_kernels(name):
    p, alpha = mixture((2, 3, 600)), np.full((2, 3), 0.1)
    assert_same(jax.jit(jax.vmap(jax.vmap(CALLS[name])))(p, alpha), CALLS[name](p, alpha))


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_an_eager_call_compiles_once_and_as_a_whole(name, compilations):
    arguments = [
        (jnp.asarray(mixture((2, 53), seed)), jnp.asarray(np.full(2, seed / 10))) for seed in (1, 2)
    ]
    compilations.clear()
    programs = 1 + (name == "bootstrap of a curve")  # The second only gives the resamples a shape.
    CALLS[name](*arguments[0])
    assert len(compilations) == programs
    CALLS[name](*arguments[1])
    assert len(compilations) == programs


def test_a_second_study_compiles_nothing(compilations):
    programs = 1 if jax.default_backend() == "cpu" else 2  # A GPU adds up its own totals.
    for seed in (0, 1):
        compilations.clear()
        fdrx.simulate(
            fdrx.models.Gaussian(77, 0.8),
            ["bh", "storey"],
            replicates=100,
            seed=seed,
            backend="jax",
        )
        assert len(compilations) == (0 if seed else programs)


def everything(p, alpha):
    named = [
        (fdrx.reject(p, alpha, name), fdrx.adjust(p, name, alpha=alpha))
        for name in reference.PROCEDURES
    ]
    return named, [call(p, alpha) for call in CALLS.values()]


@pytest.mark.slow
def test_the_program_for_a_gpu_has_no_callback_and_does_not_grow_with_m():
    traced = [
        jax.jit(everything).trace(jax.ShapeDtypeStruct((4, m), float), jnp.ones(4))
        for m in (1000, 1_000_000)
    ]
    small, large = (x.lower(lowering_platforms=("cuda",)).as_text() for x in traced)
    assert "callback" not in small + large
    assert large.count("\n") < 1.2 * small.count("\n")
    for_cpu = traced[0].lower(lowering_platforms=("cpu",)).as_text()
    assert "callback" in for_cpu


def test_a_search_is_right_and_its_program_is_the_same_for_any_length():
    from fdrx_backends.jax.primitives import XlaPrimitives

    search, limits = jax.jit(XlaPrimitives().search), np.linspace(-0.1, 1.1, 25)
    for m in (0, 1, 7, 8, 1000):
        ordered = np.linspace(0, 1, m).round(2)
        wanted = np.searchsorted(ordered, limits, "right")
        np.testing.assert_array_equal(search(ordered, limits), wanted)
    small, large = (search.lower(np.zeros(m), limits).as_text() for m in (1000, 100_000))
    assert large.count("\n") == small.count("\n")


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_program_for_a_gpu_has_no_loop_and_sorts_as_cub_can(dtype):
    def lowered(function):
        traced = jax.jit(function).trace(jax.ShapeDtypeStruct((4, 10_000), dtype))
        return traced.lower(lowering_platforms=("cuda",)).as_text()

    def main_calls(p):
        linear = [x for x in PROCEDURES.values() if isinstance(x, fdrx.methods.Linear)]
        methods = [*linear, "holm", "gbs"]
        methods.remove(PROCEDURES["iterative"])
        results = [(fdrx.reject(p, 0.05, x), fdrx.adjust(p, x, alpha=0.05)) for x in methods]
        return results, fdrx.qvalue(p), fdrx.qvalue(p, pfdr=True)

    text, key = lowered(main_calls), f"ui{dtype[-2:]}"
    assert "while" not in text
    assert "while" in lowered(lambda p: fdrx.reject(p, method="iterative"))
    sorts = re.findall(r'"stablehlo.sort".*?\}\) : \((.*?)\) ->', text, re.DOTALL)
    assert {tuple(re.findall(r"x(\w?i\d+|f\d+)>", x)) for x in sorts} == {(key,), (key, "i32")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        *(
            lambda p, name=name: fdrx.adjust(p, name, alpha=0.05)
            for name in (
                "bh",
                "ibh_log",
                "bky",
                "holm",
                "gbs",
                "benjamini_liu",
                "pfdep",
                "guo_romano",
            )
        ),
        lambda p: fdrx.qvalue(p).qvalue,
        lambda p: fdrx.qvalue(p, "pounds_cheng", pfdr=True).qvalue,
    ],
)
def test_gradients_match_finite_differences(function):
    rng = np.random.default_rng(0)
    p, mix = mixture(600, effect=3.5), rng.normal(size=600)
    p[5] = np.nan
    direction = np.nan_to_num(rng.normal(size=600) * p * (1 - p))
    gradient = jax.grad(lambda p: jnp.nansum(function(p) * mix))(jnp.asarray(p))
    difference = (
        np.nansum((function(p + 1e-7 * direction) - function(p - 1e-7 * direction)) * mix) / 2e-7
    )
    assert gradient[5] == 0
    assert float(gradient @ direction) == pytest.approx(difference, rel=1e-5)


def test_checkify_reports_a_bad_value():
    from jax.experimental import checkify

    checked = jax.jit(checkify.checkify(lambda p: fdrx.reject(p, method="iterative")))
    p = jnp.asarray(mixture(600))
    assert checked(p)[0].get() is None
    assert "outside [0, 1]" in checked(p.at[3].set(1.5))[0].get()


def test_host_p_values_follow_a_traced_level():
    assert jax.vmap(lambda alpha: fdrx.reject([0.01, 0.08], alpha).n_rejected)(
        jnp.array([0.05, 0.1, 7])
    ).tolist() == [1, 2, 0]


def test_half_precision_is_computed_in_float32():
    assert fdrx.adjust(jnp.array([0.25, 0.5], jnp.bfloat16)).dtype == jnp.float32


@pytest.mark.slow
def test_four_devices():
    printed = run_support("four_devices.py")
    assert printed.split() == ["Auto", "Explicit", "make_mesh", "shard_map", "simulate"]


@pytest.mark.slow
def test_the_strict_modes():
    p, alpha = jnp.asarray(mixture((2, 600)), "float32").at[0, 0].set(np.nan), jnp.full(2, 0.1)
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.transfer_guard("disallow"),
        jax.debug_nans(True),
    ):
        results = [call(p, alpha) for call in CALLS.values()]
        fdrx.estimate_fdr(p, [[0.1], [0.2], [0.3]])
        jax.jit(lambda p: fdrx.reject(p, 0.05, "storey").n_rejected)(p)
        jax.jit(jax.grad(lambda p: fdrx.adjust(p[1], "pfdep").sum()))(p)
        model = fdrx.models.Gaussian(9, 0.5, dependence=fdrx.models.Grid((3, 3), 2))
        model.draw_side("z", backend="jax")
        methods = ["bh", lambda p, alpha: p < alpha]
        fdrx.simulate(model, methods, replicates=3, backend="jax")
        with pytest.raises(ValueError, match="broadcast"):  # They are still on.
            alpha[:, None] + alpha
    assert_same(results, [call(p, alpha) for call in CALLS.values()])


@pytest.mark.parametrize("allowed", [True, False])
def test_the_switch_for_host_callbacks(allowed):
    p, previous = jnp.asarray(mixture(600)), fdrx.set_host_callbacks(allowed)
    try:
        compiled = jax.jit(lambda p: fdrx.adjust(p))
        on_cpu = jax.default_backend() == "cpu"
        assert ("callback" in compiled.lower(p).as_text()) == (allowed and on_cpu)
        assert_same(compiled(p), fdrx.adjust(np.asarray(p)))
        assert_same(jax.export.export(compiled)(p).call(p), compiled(p))
    finally:
        assert fdrx.set_host_callbacks(previous) is allowed


@pytest.mark.slow
def test_with_the_switch_a_program_reaches_the_persistent_cache(tmp_path):
    code = "import jax, fdrx; jax.jit(fdrx.adjust)(jax.numpy.linspace(0, 1, 600))"
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "FDRX_HOST_CALLBACKS": "0",
    }
    run_python(code, env=os.environ | settings)
    assert list(tmp_path.glob("jit_adjust*"))


@pytest.mark.slow
def test_threads_that_a_callback_starts_do_not_flush_numpys_tiny_values():
    run_python("""
        import jax, numpy as np, fdrx
        p = np.full((400, 10_000), 1e-310)
        assert fdrx.reject(jax.numpy.zeros(p.shape)).n_rejected.min() == 10_000
        assert fdrx.adjust(p).min() > 0
    """)


@pytest.mark.parametrize(
    "method",
    [
        fdrx.methods.PFDEP(pi0="storey"),
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (
                "guo_romano", "hochberg", "blanchard_roquain_2", fdrx.methods.IBHSum(step="down")
            )
        ),
    ],
)  # fmt: skip
def test_steps_on_the_head_of_long_rows_and_on_all_of_them(method, monkeypatch):
    monkeypatch.setattr("fdrx_backends.jax.primitives._WORTH_A_HEAD", 0)
    u, reject = np.random.default_rng(0).random((2, 3200)), jax.jit(fdrx.reject, static_argnums=2)
    for share in (0.03, 0.5):
        p = np.where(u < share, u**9, u).astype(np.float32)
        wanted = fdrx.reject(p, 0.05, method).rejected
        assert wanted.any()
        np.testing.assert_array_equal(reject(p, 0.05, method).rejected, wanted)


def test_data_that_a_function_closes_over_are_not_sorted_by_the_compiler():
    p = jax.numpy.asarray(mixture(2000))
    gradient = jax.jit(jax.grad(lambda pi0: fdrx.qvalue(p, pi0).qvalue.sum()))
    assert " sort(" in gradient.lower(0.8).compile().as_text()
