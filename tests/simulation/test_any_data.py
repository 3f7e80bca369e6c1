"""Studies without p-values, with side data of any shape, and with `random` and `model`."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest

import fdrx
from fdrx import Study, per_family, per_test, shared, simulate
from fdrx.methods import Custom, EmpiricalNull, Procedure
from fdrx.models import AR1, Gaussian, Sampler
from support.libraries import Library
from support.studies import close, same

IS_EFFECT, SCALE = np.arange(12) < 4, np.array([[1.0, 0.5], [0.5, 2.0]])
SHUFFLED = Gaussian(50, 0.8, 3.0, shuffle=True)
BOTH = pytest.mark.parametrize("batched", [False, True])


def scores(random):
    pairs = random.xp.reshape(random.normal(24), (-1, 12, 2))
    side = {
        "z": pairs[..., 0] + random.real(3.0 * IS_EFFECT),
        "pairs": per_test(pairs),
        "held": per_family(random.normal(5)),
        "scale": shared(SCALE),
    }
    return None, IS_EFFECT, side


def by_scores(p, alpha, z, pairs, held, scale):
    assert p is None
    return z + pairs[..., 1] * scale[0, 1] > 2 + held[..., 4:]


MODEL = Sampler(scores, 12)


@pytest.fixture(params=["numpy-tuned", "jax-eager-64", "torch-own", "cupy"])
def options(request):
    with Library(request.param) as library:
        yield {"backend": library.kind, "dtype": "float64", "replicates": 30}


@BOTH
def test_a_study_without_p_values_against_a_loop(batched, options):
    study = simulate(MODEL, Custom(by_scores, batched), chunk_size=16, **options)
    names = "z", "pairs", "held", "scale"
    masks = [by_scores(None, 0, *(MODEL.draw_side(x, 0, i) for x in names)) for i in range(30)]
    (record,) = study.records()
    assert record["power"] == pytest.approx(np.mean(masks, axis=0)[IS_EFFECT].mean())
    assert record["discoveries"] == pytest.approx(np.sum(masks) / 30)
    assert study.draw(3).p is None


@pytest.mark.parametrize("method", ["bh", "holm", "hommel", "storey", "oracle"])
def test_a_method_that_needs_p_values_says_so(method, tmp_path):
    with pytest.raises(ValueError, match=f"the method '{method}' needs p-values"):
        simulate(MODEL, [by_scores, method], checkpoint=tmp_path / "c.json")
    assert not list(tmp_path.iterdir())


def test_so_does_a_function_or_a_metric():
    with pytest.raises(TypeError, match=r"(?s)the method 'mine'.*needs p-values"):
        simulate(MODEL, {"mine": lambda p, alpha: p <= alpha})
    with pytest.raises(ValueError, match="the metric 'least' needs p-values"):
        simulate(MODEL, by_scores, metrics={"least": lambda r, e, p: p.min(-1)}, replicates=2)


def test_the_empirical_null_needs_only_z():
    model = Gaussian(2000, 0.9, 4.0)

    def without_p(random):
        sample = model.sample(random)
        return None, sample[1], {"z": sample.side["z"]()}

    study, wanted = (
        simulate(x, EmpiricalNull(), replicates=5) for x in (Sampler(without_p, 2000), model)
    )
    assert study.records()[0]["power"] == wanted.records()[0]["power"] > 0.5


@pytest.mark.parametrize(
    ("held", "message"),
    [
        (lambda x: x, r"'held' must have shape \(replicates, m\).*fdrx.per_family"),
        (per_test, "use fdrx.per_family"),
        (lambda x: per_family(x.T), "that of the families"),
    ],
)
def test_a_samplers_wrong_shape_names_the_marker(held, message):
    model = Sampler(lambda random: (None, IS_EFFECT, {"held": held(random.normal(5))}), 12)
    with pytest.raises(ValueError, match=message):
        simulate(model, lambda p, alpha, held: IS_EFFECT, replicates=3)


@pytest.mark.parametrize("by_generators", [False, True])
def test_wide_side_data_makes_chunks_smaller(by_generators):
    def wide(random):
        if by_generators:
            held = np.stack([rng.random(20_000) for rng in random.generators()])
        else:
            held = random.uniform(20_000)
        return None, IS_EFFECT, {"held": per_family(held)}

    tracemalloc.start()
    method = Custom(lambda p, alpha, held: held[:, :12] < alpha, batched=True)
    study = simulate(Sampler(wide, 12), method, replicates=3000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert study.records()[0]["power"] == pytest.approx(0.05, abs=0.01)
    assert peak < 3000 * 20_000 * 8 / 5


def test_one_method_cannot_change_the_objects_of_another():
    def ragged(random):
        held = [rng.random(rng.integers(1, 9)) for rng in random.generators()]
        return None, IS_EFFECT, {"held": per_family(held), "known": shared({"x": np.zeros(1)})}

    def spoiling(p, alpha, held, known):
        result = np.full(12, held[0] + known["x"][0] < 0.5)
        held += 5
        known["x"] += 5
        return result

    first, second = simulate(Sampler(ragged, 12), [spoiling] * 2, replicates=30).records()
    assert 0 < first["power"] == second["power"]


@pytest.mark.parametrize(
    "side",
    [lambda x: shared(x[0]), lambda x: per_family(x - x.mean(axis=0))],
    ids=["random and shared", "across the rows"],
)
def test_a_sampler_whose_replicates_are_not_independent(side):
    def sampler(random):
        return random.uniform(12), IS_EFFECT, {"held": side(random.normal(20))}

    with pytest.warns(UserWarning, match="other data in another chunk"):
        simulate(Sampler(sampler, 12), "bh", replicates=30)


# Random numbers, and the model


def coin(p, alpha, random):
    return random.uniform(50) < alpha


def coin_alone(p, alpha, random):
    return random.random(50) < alpha


class Coin(Procedure):
    def rejects(self, family, alpha):
        return family.random.uniform(50) < alpha


@pytest.mark.parametrize("method", [Custom(coin, True), coin_alone, Coin()])
def test_a_methods_numbers_follow_only_the_seed_and_the_replicate(method, options):
    alone = simulate(SHUFFLED, {"mine": method}, 0.3, replicates=30)
    methods = {"other": Coin(), "bh": "bh", "mine": method}
    among = simulate(SHUFFLED, methods, [0.1, 0.3], chunk_size=16, **options).records()
    assert among[-1] == pytest.approx(alone.records()[0], nan_ok=True)
    assert among[3] == pytest.approx(simulate(SHUFFLED, "bh", 0.3, replicates=30).records()[0])
    p, is_effect = SHUFFLED.draw(0, range(30))
    assert among[-1]["power"] == pytest.approx(
        fdrx.reject(p, 0.3, method, seed=0).rejected[is_effect].mean()
    )


def test_a_methods_numbers_are_not_the_models():
    model = Sampler(lambda random: (random.uniform(50), random.uniform(50) < 0.5), 50)
    metrics = {"p": lambda rejected, is_effect, p: (p * rejected).mean(-1)}
    (record,) = simulate(model, Coin(), 0.5, metrics=metrics, replicates=2000).records()
    assert record["p"] == pytest.approx(0.25, abs=4 * record["p_se"])
    assert record["power"] == pytest.approx(0.5, abs=4 * record["power_se"])


@BOTH
def test_a_method_gets_the_model_as_it_was_given(batched, options):
    models = [Gaussian(50, x, 3.0, dependence=AR1(0.3), shuffle=True) for x in (0.5, 0.8)]

    def oracle(p, alpha, model):
        assert any(model is x for x in models)
        return fdrx.reject(p, alpha / model.pi0).rejected

    records = simulate(models, [Custom(oracle, batched), "oracle"], **options).records()
    assert [x["fdr"] for x in records[::2]] == [x["fdr"] for x in records[1::2]]


# How often a user's code is called


def test_a_function_of_one_family_is_called_once_a_replicate(tmp_path):
    calls = []

    def method(p, alpha):
        calls.append(p)
        return p < alpha

    for options in ({}, {"checkpoint": tmp_path / "c.json"}):
        calls.clear()
        simulate(SHUFFLED, method, replicates=40, **options)
        assert len(calls) == 40


@pytest.mark.parametrize(("backend", "most"), [("numpy", 6), ("jax", 1)])
def test_batched_code_is_called_once_a_chunk_or_traced_once(backend, most):
    pytest.importorskip(backend)
    calls = Counter()

    def sampler(random):
        calls["sampler"] += 1
        return scores(random)

    def method(p, alpha, z):
        calls["method"] += 1
        return z > 2

    design = Sampler(sampler, 12), Custom(method, batched=True)
    simulate(*design, replicates=1000, chunk_size=300, backend=backend)
    assert max(calls.values()) <= most


# Errors


def fussy(p, alpha):
    if p[0] < 0.2:
        raise np.linalg.LinAlgError("singular")
    return p < alpha


def test_errors_can_be_counted_as_nan_is(tmp_path):
    def giving_nan(p, alpha):
        return p * np.nan if p[0] < 0.2 else p < alpha

    options = {"replicates": 60, "checkpoint": tmp_path / "c.json"}
    with pytest.raises(np.linalg.LinAlgError):
        simulate(SHUFFLED, {"mine": fussy}, chunk_size=1, **options)
    failures = np.sum(SHUFFLED.draw(0, range(60)).p[:, 0] < 0.2)
    with pytest.warns(UserWarning, match=f"'mine' failed in {failures} of 60.*errors='raise'"):
        counted = simulate(SHUFFLED, {"mine": fussy}, errors="count", **options)
    with pytest.warns(UserWarning, match="failed"):
        same(counted, simulate(SHUFFLED, {"mine": giving_nan}, replicates=60))


def test_some_errors_are_never_counted():
    def greedy(p, alpha):
        raise MemoryError

    with pytest.raises(MemoryError):
        simulate(SHUFFLED, greedy, errors="count")
    with pytest.raises(ZeroDivisionError):
        simulate(SHUFFLED, Custom(lambda p, alpha: 1 // 0, batched=True), errors="count")
    with pytest.raises(ValueError, match="errors must be one of 'raise', 'count'"):
        simulate(SHUFFLED, "bh", errors="ignore")


def test_a_study_on_any_data_resumes_and_merges(tmp_path):
    design = {"model": MODEL, "methods": by_scores}
    simulate(**design, replicates=7, checkpoint=tmp_path / "c.json")
    grown = simulate(**design, replicates=20, checkpoint=tmp_path / "c.json")
    merged = Study.merge([grown, simulate(**design, replicates=10, first_replicate=20)])
    close(merged, simulate(**design, replicates=30))
