"""Nothing that is stored or compiled may outlive a change in what a user's code computes."""

import gc
import json
import runpy
import shutil
import weakref
from dataclasses import dataclass

import numpy as np
import pytest

import fdrx
from fdrx import Study, methods, simulate
from fdrx.models import Gaussian, Sampler
from support.data import mixture
from support.stored_code import DESIGN, FUNCTIONS, SETTING, Scaled
from support.studies import FIXTURES, as_released, same


@pytest.fixture(autouse=True)
def _setting():
    SETTING["x"] = 1.0


@dataclass(frozen=True)
class Share(fdrx.pi0.Estimator):
    def estimate(self, family):
        return family.real(family.m) * 0 + SETTING["x"]


def sampler(random):
    return random.uniform(20) ** SETTING["x"], np.arange(20) < 5


def statistic(p):
    return SETTING["x"] * p.mean(axis=-1)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Gaussian(100, 1.0), Scaled()),
        (Gaussian(100, 1.0), methods.Adaptive(Share())),
        (Sampler(sampler, 20), "bh"),
    ],
)
def test_a_checkpoint_refuses_changed_code(model, method, seed, tmp_path):
    def run():
        return simulate(model, method, replicates=100, seed=seed, checkpoint=tmp_path / "c.json")

    np.testing.assert_equal(run().records(), run().records())
    SETTING["x"] = 0.999
    with pytest.raises(ValueError, match="what its models or methods compute"):
        run()


SCRIPT = """
import fdrx, numpy as np, types
args = types.SimpleNamespace(effect=1)

def critical(alpha):
    return alpha / 20

def mine(p, alpha):
    return p <= critical(alpha)

def sampler(random):
    effect = np.arange(20) < 5
    return random.uniform(20) ** np.where(effect, 4 * args.effect, 1), effect

def first(rejected, is_effect):
    return rejected[:, 0]

def run(**options):
    model, options["metrics"] = fdrx.models.Sampler(sampler, 20), {"first": first}
    return fdrx.simulate(model, [mine, lambda p, a: p * 2], replicates=30, **options)
"""
EDITS = [
    ("effect=1", "effect=4", "the model Sampler"),
    ("alpha / 20", "alpha / 19", "the method mine"),
    ("p * 2", "p * 2.00001", "the method <lambda>"),
    ("[:, 0]", "[:, 1]", "the metric first"),
]


@pytest.fixture
def script(tmp_path):
    """Runs SCRIPT from a file, with an edit."""
    names = (tmp_path / f"script{i}.py" for i in range(99))

    def run(old="", new="", **options):
        (path := next(names)).write_text(SCRIPT.replace(old, new))
        return runpy.run_path(path, run_name="script")["run"](**options)

    return run


@pytest.mark.parametrize(("old", "new", "culprit"), EDITS)
def test_one_check_serves_merges_checkpoints_and_saved_studies(old, new, culprit, script, tmp_path):
    script(checkpoint=tmp_path / "c.json").save(tmp_path / "s.json")
    for path in (tmp_path / "c.json", tmp_path / "s.json"):
        with pytest.raises(ValueError, match=f"ran different code.*{culprit}"):
            Study.merge([path, script(old, new, first_replicate=5000)])
        with pytest.raises(ValueError, match=f"different study.*{culprit}"):
            script(old, new, checkpoint=path)


def test_an_edit_that_computes_the_same_goes_on(script, tmp_path):
    comment = "    return p <=", "    # Bonferroni\n    return p <="
    first = script(checkpoint=tmp_path / "c.json")
    script(*comment, checkpoint=tmp_path / "c.json")
    grown = script("replicates=30", "replicates=60", checkpoint=tmp_path / "c.json")
    same(Study.merge([first, script(*comment, first_replicate=30)]), grown)


def test_code_that_does_not_repeat_merges_with_a_warning():
    rng = np.random.default_rng(0)
    coin = {"coin": lambda p, alpha: rng.random(len(p)) < 0.5}
    parts = [simulate(Gaussian(9, 0.5), coin, replicates=5, first_replicate=i) for i in (0, 5)]
    with pytest.warns(UserWarning, match="does not give the same results twice"):
        assert Study.merge(parts).records()[0]["replicates"] == 10


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_changed_code_on_many_tests(seed, tmp_path):
    def part(**options):
        method = {"mine": lambda p, alpha: p <= SETTING["x"] * alpha / len(p)}
        return simulate(Gaussian(20_000, 1.0), method, replicates=200, seed=seed, **options)

    first = part(checkpoint=tmp_path / "c.json")
    SETTING["x"] = 3.0
    with pytest.raises(ValueError, match="ran different code"):
        Study.merge([first, part(first_replicate=200)])
    with pytest.raises(ValueError, match="the method mine gives other results"):
        part(checkpoint=tmp_path / "c.json")


@pytest.mark.parametrize(
    "method",
    [
        lambda p, alpha, rng=np.random.default_rng(0): rng.random(len(p)) < 0.03,  # noqa: B008
        methods.Custom(lambda p, alpha: np.random.default_rng(0).random(p.shape) < 0.3, True),
    ],
)
def test_code_that_does_not_repeat_resumes_with_a_warning(method, tmp_path):
    design = {"model": Gaussian(9, 1.0), "methods": method, "checkpoint": tmp_path / "c.json"}
    simulate(**design, replicates=50, chunk_size=7)
    with pytest.warns(UserWarning, match="does not give the same results twice"):
        assert simulate(**design, replicates=60).records()[0]["replicates"] == 60


def test_a_sampler_that_has_only_the_studys_replicates():
    table = mixture((10, 20))
    model = Sampler(lambda random: (table[random.replicates], np.arange(20) < 5), 20)
    parts = [simulate(model, "bh", replicates=5, first_replicate=i) for i in (0, 5)]
    same(Study.merge(parts), simulate(model, "bh", replicates=10))


# Files that releases wrote


@pytest.fixture
def released(tmp_path):
    return lambda name: shutil.copy(FIXTURES / f"{name}.json", tmp_path / "old.json")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_old_checkpoint_goes_on_and_gains_digests(version, released):
    path, larger = released(f"code-checkpoint-{version}"), DESIGN | {"replicates": 90}
    as_released(simulate(**larger, checkpoint=path), simulate(**larger))
    assert json.loads(path.read_text())["version"] == 4
    SETTING["x"] = 0.99999  # It changes no decision, so format 1 would have missed it.
    with pytest.raises(ValueError, match=r"the method Scaled.* gives other results"):
        simulate(**larger, checkpoint=path)


@pytest.mark.parametrize(("version", "setting"), [(1, 0.1), (2, 0.99999), (3, 0.99999)])
def test_an_old_checkpoint_refuses_changed_code(version, setting, released):
    SETTING["x"] = setting
    with pytest.raises(ValueError, match="what its models or methods compute"):
        simulate(**DESIGN, checkpoint=released(f"code-checkpoint-{version}"))


@pytest.mark.filterwarnings("ignore:the method .* failed")
def test_a_function_and_a_metric_of_format_3(released):
    path = released("function-checkpoint-3")
    Study.load(path).save(path)  # Its probes outlast the new format.
    SETTING["x"] = 0.99999
    with pytest.raises(ValueError, match="the method scaled_or_failed gives other results"):
        simulate(**FUNCTIONS, checkpoint=path)
    SETTING["x"] = 1.0
    as_released(simulate(**FUNCTIONS, checkpoint=path), simulate(**FUNCTIONS))


def test_parts_of_format_3_are_compared_with_each_other():
    parts = [Study.load(FIXTURES / f"code-{kind}-3.json") for kind in ("checkpoint", "study")]
    middle = simulate(**DESIGN, first_replicate=70)
    with pytest.warns(UserWarning, match="study 1 has no record of what your code computed"):
        whole = Study.merge([Study.merge(parts), middle])
    as_released(whole, simulate(**DESIGN | {"replicates": 210}))
    parts[1]._contents.old_checks.format_3[0][2][2][3] *= 1.00001
    with pytest.raises(ValueError, match=r"ran different code.*the method Scaled"):
        Study.merge(parts)


def test_the_source_counts_only_where_an_old_file_has_no_probes(released, monkeypatch):
    monkeypatch.setattr("inspect.getsource", lambda code: "edited")
    simulate(**DESIGN, checkpoint=released("code-checkpoint-2"))
    with pytest.raises(ValueError, match="differs in the source of Sampler"):
        simulate(**DESIGN, checkpoint=released("code-checkpoint-1"))


def test_an_old_saved_study_cannot_vouch_for_code(released):
    with pytest.warns(UserWarning, match="no record of what your code computed"):
        simulate(**DESIGN, first_replicate=70, checkpoint=released("code-study-2"))


def test_old_parts_merge_with_each_other_and_with_new_ones():
    old = [FIXTURES / "code-checkpoint-1.json", FIXTURES / "code-study-2.json"]
    parts = [simulate(**DESIGN, first_replicate=140), *map(Study.load, old)]
    with pytest.warns(UserWarning, match="study 2 has no record of what your code computed"):
        as_released(Study.merge(parts), simulate(**DESIGN | {"replicates": 210}))
    parts[2]._design["methods"][1]["hashed"]["source"] = "another"
    with pytest.raises(ValueError, match="the source, globals or closure of Scaled"):
        Study.merge(parts)


def test_totals_of_the_old_ihw_load_but_are_not_added_to(released):
    path, design = released("ihw-checkpoint-2"), (fdrx.models.Informative(30, 0.5), "ihw")
    assert Study.load(path).records()[0]["replicates"] == 5
    with pytest.raises(ValueError, match="ihw with other weights"):
        simulate(*design, replicates=9, checkpoint=path)
    with pytest.raises(ValueError, match="ihw with other weights"):
        Study.merge([simulate(*design, replicates=5, first_replicate=5), path])


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        yield jax


@pytest.mark.parametrize(
    "call",
    [
        lambda p: fdrx.bootstrap(p, statistic, n_resamples=5, seed=0).distribution,
        lambda p: fdrx.adjust(p, Scaled()),
        lambda p: fdrx.qvalue(p, Share()).qvalue,
        lambda p: fdrx.reject(p, method=methods.RightBoundary(stop=stop_at_setting)).pi0,
    ],
)
@pytest.mark.slow
def test_jax_follows_a_global(call, jax, compilations):
    p, results = mixture(50), []
    on_jax = jax.numpy.asarray(p)
    for SETTING["x"] in (1.0, 0.5):
        results.append(call(p))
        np.testing.assert_allclose(call(on_jax), results[-1])
        compilations.clear()
        call(on_jax)
        assert not compilations
    assert not np.allclose(*results)


def stop_at_setting(counts, m):
    return counts.shape[-1] >= 10 * SETTING["x"]


def test_a_study_on_jax_follows_a_global(jax):
    for SETTING["x"] in (1.0, 3.0):
        on_jax, on_numpy = (
            simulate(Sampler(sampler, 20), "bh", replicates=50, backend=name).records()[0]
            for name in ("jax", "numpy")
        )
        assert on_jax["discoveries"] == on_numpy["discoveries"]


@pytest.mark.filterwarnings("ignore:the statistic depends on the order")
def test_jax_follows_an_array_and_a_host_function_in_a_closure(jax):
    p, table = jax.numpy.asarray(mixture(3000), "float32"), [None, None]

    def weighted(x):
        shape = jax.ShapeDtypeStruct(x.shape[:-1], x.dtype)
        return jax.pure_callback(table[1], shape, x * table[0], vmap_method="sequential")

    for weight, sign in ((1.0, 1), (2.0, 1), (2.0, -1)):
        weights = np.r_[np.zeros(1500), weight, np.zeros(1499)].astype("float32")
        table[:] = weights, lambda x, sign=sign: sign * np.sum(x, axis=-1)
        got = fdrx.bootstrap(p, weighted, n_resamples=2, seed=0).estimate
        assert float(got) == pytest.approx(sign * weight * float(p[1500]))


def test_fresh_lambdas_share_a_program_and_are_not_kept(jax, compilations):
    p, references = jax.numpy.asarray(mixture(31)), []
    compilations.clear()
    for _ in range(4):
        fresh = lambda x: x.max(axis=-1)  # noqa: E731
        references.append(weakref.ref(fresh))
        fdrx.bootstrap(p, fresh, n_resamples=3, seed=0)
    del fresh
    gc.collect()
    assert len(compilations) == 1
    assert sum(reference() is not None for reference in references) <= 1


def test_only_a_few_programs_are_kept(jax, monkeypatch):
    from fdrx_backends.jax import recent

    monkeypatch.setattr(recent, "_MOST_PROGRAMS", 2)
    recent._programs.clear()
    p = jax.numpy.asarray(mixture(7))
    for SETTING["x"] in range(1, 5):
        fdrx.adjust(p, Scaled())
    assert len(recent._programs) == 2
