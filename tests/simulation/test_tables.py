"""The columns of a study: settings, paired differences, metrics and outcomes."""

import numpy as np
import pytest

import fdrx
from fdrx import Study, simulate
from fdrx.models import AR1, Beta, Gaussian, Sampler, Uniform, vary
from support.libraries import Library
from support.studies import FIXTURES, chain, missed

MODEL, N = Gaussian(12, 0.85, 2.5, fixed_count=False), 300


def columns(study, *names):
    return [tuple(record[name] for name in names) for record in study.records()]


def test_each_setting_has_a_column_with_its_default():
    models = vary(Gaussian, m=9, pi0=np.array([0.5, 0.9]), dependence=[None, AR1(0.3)])
    study = simulate([*models, Beta(9, 0.5), Gaussian(9, 1, Uniform(1, 2))], "bh", replicates=2)
    assert columns(study, "pi0", "rho", "effect", "sides", "b", "high") == [
        (0.5, 0, 2, 1, None, None),
        (0.5, 0.3, 2, 1, None, None),
        (0.9, 0, 2, 1, None, None),
        (0.9, 0.3, 2, 1, None, None),
        (0.5, None, None, None, 100, None),
        (1, 0, "Uniform", 1, None, 2),
    ]


def test_a_factorys_arguments_are_columns_and_survive_saving(tmp_path):
    def powers(power, name="x"):
        return Sampler(lambda r: (r.uniform(5) ** power, np.ones(5, bool)), 5)

    models = vary(powers, power=range(1, 3)) + vary(powers, power=3, name="y")
    simulate(models, "bh", replicates=2).save(tmp_path / "s.json")
    study = Study.load(tmp_path / "s.json")
    assert columns(study, "model_power", "name", "m") == [(1, "x", 5), (2, "x", 5), (3, "y", 5)]
    assert study.varying == ("model_power", "name")


def test_studies_of_format_1_gain_the_columns():
    study = Study.load(FIXTURES / "study-1.json")
    assert columns(study, "m", "rho", "tau")[::8] == [
        (40, 0.5, None),
        (9, None, 2),
        (300, None, None),
    ]


def test_the_printed_table_shows_what_varies():
    def header(models):
        title, names, *_ = repr(simulate(models, "bh", replicates=2)).splitlines()
        return title, names.partition("method")[0].split()

    title, names = header(vary(lambda share, rho: chain(1 - share, rho), share=[0.1, 0.2], rho=0.3))
    assert (names, "rho=0.3" in title, "m=20" in title) == (["share"], True, True)
    assert header({"few": Beta(5, 0.9), "many": Beta(5, 0.5)})[1] == ["model", "pi0"]
    assert header([Beta(5, 0.9)] * 2)[1] == ["model"]


def by_hand(method, alpha):
    p, is_effect = MODEL.draw(0, range(N))
    rejected = fdrx.reject(p, alpha, method).rejected
    true, effects = np.sum(rejected & is_effect, axis=1), is_effect.sum(axis=1)
    fdp = 1 - np.where(rejected.any(axis=1), true, 1) / np.maximum(rejected.sum(axis=1), 1)
    return fdp, true / np.where(effects, effects, np.nan), effects - true


def mean_and_error(x):
    x = x[x == x]
    return pytest.approx((x.mean(), x.std(ddof=1) / len(x) ** 0.5), rel=1e-9, abs=0)


def test_paired_differences():
    methods = {"mine": "storey", "plain": "bh", "strict": "bonferroni"}
    study = simulate(MODEL, methods, [0.05, 0.2], replicates=N, baseline="bh", chunk_size=70)
    for record in study.records():
        own, base = (by_hand(x, record["alpha"]) for x in (methods[record["method"]], "bh"))
        assert (record["fdr_diff"], record["fdr_diff_se"]) == mean_and_error(own[0] - base[0])
        assert (record["power_diff"], record["power_diff_se"]) == mean_and_error(own[1] - base[1])
    assert "power_diff" in repr(study)


@pytest.mark.parametrize("library", ["numpy-tuned", "jax-eager-64"])
def test_metrics_of_any_size(library):
    metrics = {
        "missed": missed,
        "huge": lambda *x: 1e40 * missed(*x),
        "tiny": lambda *x: 1e-20 * missed(*x),
        "if_any": lambda r, e: missed(r, e) * (e.any(axis=-1) / e.any(axis=-1)),
        "all_found": lambda r, e: missed(r, e)[:, None] == 0,
    }
    with Library(library) as on:
        options = {"backend": on.kind, "dtype": "float64", "metrics": metrics, "replicates": N}
        study = simulate(MODEL, ["bh", "bonferroni"], **options)
    for record in study.records():
        _, power, x = by_hand(record["method"], 0.05)
        wanted = (x, 1e40 * x, 1e-20 * x, x + 0 * power, x == 0)
        for name, values in zip(metrics, wanted, strict=True):
            assert (record[name], record[f"{name}_se"]) == mean_and_error(values)


def test_outcomes():
    pytest.importorskip("pandas")
    options = {"replicates": N, "metrics": {"missed": missed}, "chunk_size": 70}
    study = simulate([MODEL, Beta(5, 0.5)], ["bh", "storey"], [0.05, 0.2], keep=True, **options)
    table = study.outcomes()
    assert (
        len(table.drop_duplicates(["model", "method", "alpha", "replicate"])) == len(table) == 8 * N
    )
    rows = table.query("pi0 == 0.85 and method == 'storey' and alpha == 0.2")
    assert rows.replicate.tolist() == list(range(N))
    np.testing.assert_allclose(
        rows[["fdp", "power", "missed"]].T, by_hand("storey", 0.2), atol=1e-15
    )
    with pytest.raises(ValueError, match="keep=True"):
        simulate(MODEL, "bh", replicates=2).outcomes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "by"}, r"one of the methods \(bh\)"),
        ({"metrics": {"power": missed}}, "cannot be called 'power'"),
        ({"metrics": [missed]}, "must be a dict"),
        ({"metrics": {"x": lambda r, e: r.sum()}}, "'x' must reduce the last axis"),
        ({"metrics": {"x": lambda r, e: 1 / r.sum(axis=1)}}, "'x' is inf in replicate"),
        ({"first_replicate": 2**31 - 5}, "first_replicate must be"),
        ({"first_replicate": 5, "target_se": 0.1}, "would not merge"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(MODEL, "bh", replicates=50, **options)
