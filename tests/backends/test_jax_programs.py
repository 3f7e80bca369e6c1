"""fdrx keeps a bounded number of compiled programs, and leaves the user's alone."""

import gc
from collections import OrderedDict

import numpy as np
import pytest

import fdrx
from fdrx.models import Gaussian
from support.data import mixture

jax = pytest.importorskip("jax")
backend = pytest.importorskip("jax.extend.backend")
recent = pytest.importorskip("fdrx_backends.jax.recent")


def family(m, dtype="float32"):
    return jax.device_put(mixture(m).astype(dtype))  # Unlike `asarray`, it compiles nothing.


def programs_alive():
    gc.collect()
    return len(backend.get_backend().live_executables())


@pytest.fixture
def kept(monkeypatch):
    monkeypatch.setattr(recent, "_programs", programs := OrderedDict())
    return programs


@pytest.mark.parametrize(
    "limits", [{"_MOST_PROGRAMS": 2}, {"_MOST_EQUATIONS": 1, "_FEWEST_PROGRAMS": 2}]
)
def test_the_longest_unused_are_freed_and_the_users_stay(limits, kept, compilations, monkeypatch):
    for name, limit in limits.items():
        monkeypatch.setattr(recent, name, limit)
    users = jax.jit(lambda p: p + 1)
    users(family(9))
    before = programs_alive()
    for m in (11, 12, 11, 13, 11, 14):
        fdrx.adjust(family(m))
    assert programs_alive() == before + 2
    compilations.clear()
    users(family(9))
    fdrx.adjust(family(11))
    assert not compilations
    fdrx.adjust(family(12))
    assert len(compilations) == 1


def permuted(m):
    data = jax.device_put(mixture((10, m)).astype("float32"))
    return fdrx.permutation_test(data, np.arange(10) % 2, n_resamples=39, seed=0, chunk_size=20)


def below_alpha(p, alpha):
    return p < alpha


#: Those that work on arrays before or after their main program, or that have none.
OF_A_LENGTH = {
    "half precision": lambda m: fdrx.adjust(family(m, "float16")),
    "weights": lambda m: fdrx.adjust(jax.device_put(mixture((m, 2))), axis=0, weights=family(m)),
    "thresholds": lambda m: fdrx.estimate_fdr(family(m), family(m), 1.0),
    "a function of one family": lambda m: fdrx.reject(family(m), 0.1, below_alpha),
    "a batched function": lambda m: fdrx.reject(
        family(m), 0.1, fdrx.methods.Custom(below_alpha, batched=True)
    ),
    "permutations": permuted,
    "draws": lambda m: Gaussian(9, 0.5).draw(0, range(m), backend="jax"),
    "a study": lambda m: fdrx.simulate(Gaussian(m, 0.5), below_alpha, replicates=3, backend="jax"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OF_A_LENGTH)
def test_a_new_length_leaves_no_program_outside_the_bound(name, kept):
    alive = []
    for m in (61, 67):
        OF_A_LENGTH[name](m)
        kept.clear()
        alive.append(programs_alive())
    assert alive[0] == alive[1]


def test_programs_that_differ_only_in_the_argument_that_they_use():
    limits = [jax.device_put(np.full(3, x, "float32")) for x in (0.1, 0.9)]

    def below(p, alpha):
        return [p < limit for limit in limits][chosen]

    method, p = fdrx.methods.Custom(below, batched=True), jax.device_put(np.full(3, 0.5, "float32"))
    for chosen in (0, 1):
        assert fdrx.reject(p, 0.1, method).n_rejected == 3 * chosen
