"""Online methods, against a loop over the tests as the papers write it."""

from functools import partial

import numpy as np
import pytest
from scipy import special

import fdrx
from fdrx import methods, models
from support.command import adjust
from support.data import hedenfalk, mixture
from support.warned import alarm_rate, says, told

NAMES = ["lond", "lord", "saffron", "addis"]
P = [0.0001, 0.3, 0.002, 0.6, 0.04, 0.9, 0.001, 0.2]


def slow(j):
    return 0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j))))


def fast(j):
    return j**-1.6 / special.zeta(1.6)


def by_loop(p, alpha, name, lam=None, tau=None, wealth=None, gamma=None):
    lam = lam or {"saffron": 0.5, "addis": 0.25}.get(name, -1)
    tau, gamma = tau or (0.5 if name == "addis" else 1), gamma or (slow if lam < 0 else fast)
    w = alpha * (wealth or (0.1 if name == "lord" else 0.5))
    scale, cap = (1, 1) if lam < 0 else (tau - lam, lam)
    levels, clock, times = [], 0, []
    for x in [*p, 1.0]:
        earned = alpha * gamma(clock + 1.0 - np.array(times)).sum()
        earned -= w * gamma(clock + 1.0 - times[0]) if times else 0
        level = min(cap, scale * (w * gamma(clock + 1.0) + earned))
        level = alpha * gamma(clock + 1.0) * (1 + len(times)) if name == "lond" else level
        levels.append(level if x == x else np.nan)
        clock += lam < x <= tau
        times += [clock] * int(x <= level)
    return np.array(levels)


@pytest.mark.parametrize(
    ("name", "levels", "rejected", "counts", "total"),
    [
        ("lond", [0.0026758, 0.0011638, 0.00099125, 0.00047452], [0], [0, 0], 0.01716701),
        ("lord", [0.00026758, 0.0024664, 0.00057328, 0.0002631], [0], [0, 0], 0.001716701),
        ("saffron", [0.0054686, 0.010937, 0.010937, 0.014709], [0, 2, 6], [0, 276], 0.03582473),
        ("addis", [0.0027343, 0.0054686, 0.001804, 0.0072726], [0, 6], [1, 138], 0.06695289),
    ],
)
def test_known_answers(name, levels, rejected, counts, total):
    np.testing.assert_allclose(fdrx.online_levels(P, 0.05, name)[[0, 1, 2, 7]], levels, rtol=5e-5)
    assert np.flatnonzero(fdrx.reject(P, 0.05, name).rejected).tolist() == rejected
    p = hedenfalk()
    assert [fdrx.reject(p, alpha, name).n_rejected for alpha in (0.05, 0.1)] == counts
    assert fdrx.online_levels(p, 0.05, name)[:-1].sum() == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_every_library_with_ties_and_gaps(name, on):
    p, alpha = mixture((3, 12 if on.kind == "cupy" else 40), effect=4.0), np.array([0.05, 0.2, 0.5])
    p[0], p[1, ::3] = (p[0] * 4).round() / 4, np.nan
    wanted = np.array([by_loop(*x, name) for x in zip(p, alpha, strict=True)])
    on.assert_close(on(partial(fdrx.online_levels, method=name), p, alpha), wanted, 10)
    found = on(partial(fdrx.reject, method=name), p, alpha)
    np.testing.assert_array_equal(found.rejected, p <= wanted[:, :-1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("numpy_path")
def test_a_long_stream_and_its_beginnings(name):
    p = mixture(2500, effect=4.5)
    levels = fdrx.online_levels(p, 0.1, name)
    np.testing.assert_allclose(levels, by_loop(p, 0.1, name), rtol=1e-11)
    for n in (0, 1, 511, 513):
        np.testing.assert_allclose(
            fdrx.online_levels(p[:n], 0.1, name), levels[: n + 1], rtol=1e-14
        )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lond", {"gamma": lambda j: 0.5**j}),
        ("lord", {"wealth": 1, "gamma": fast}),
        ("saffron", {"lam": 0.01, "wealth": 0.9}),
        ("addis", {"lam": 0.1, "tau": 0.8, "gamma": slow}),
    ],
)
def test_settings(name, options):
    p, method = mixture(200, effect=4.0), getattr(methods, name.upper())(**options)
    np.testing.assert_allclose(fdrx.online_levels(p, 0.3, method), by_loop(p, 0.3, name, **options))


def test_a_sequence_is_zero_after_its_end_and_a_level_itself_passes():
    method = methods.LOND([0.3, 0.3, 0.3])
    np.testing.assert_allclose(
        fdrx.online_levels([0.03, 0.06, 1], 0.1, method), [0.03, 0.06, 0.09, 0]
    )
    assert fdrx.reject([0.03, 0.06, 0.09], 0.1, method).n_rejected == 3


def test_groups_axes_and_labels():
    pd = pytest.importorskip("pandas")
    p, groups = mixture(30, effect=4.0), np.arange(30) % 3 > 0
    first, second = (by_loop(p[groups == x], 0.05, "saffron") for x in (False, True))
    found = fdrx.online_levels(pd.Series(p), groups=groups)
    np.testing.assert_allclose(found[:30][groups], second[:-1])
    assert found[30:].to_dict() == pytest.approx({"next False": first[-1], "next True": second[-1]})
    table = fdrx.online_levels(pd.DataFrame({"a": p, "b": p[::-1]}), axis="index")
    assert table.loc["next", "a"] == pytest.approx(by_loop(p, 0.05, "saffron")[-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: methods.LORD(wealth=1.1), "wealth must lie"),
        (lambda: methods.ADDIS(lam=0.5, tau=0.5), "tau must lie"),
        (lambda: methods.LORD(gamma=[0.1, 0.2]), "never rise"),
        (lambda: methods.SAFFRON(gamma=[0.6, 0.6]), "sum to at most 1"),
        (lambda: fdrx.reject(P, 0.05, methods.LOND(lambda j: 1 / j)), "sum to at most 1"),
        (lambda: fdrx.reject(P, 0.05, "lord", weights=P), "cannot honour weights"),
        (lambda: fdrx.adjust(P, "lord"), "no adjusted p-values"),
        (lambda: fdrx.online_levels(P, 0.05, "bh"), "bh is not online"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_addis_warns_of_a_stalled_clock():
    model = models.Binomial(500, 1.0, n=11)
    assert says(told(fdrx.reject, model.draw().p, 0.05, "addis")[1], "stalls")
    sparse = np.where(np.arange(500) == 9, 0.002, 1)
    assert says(told(fdrx.reject, sparse, 0.05, "addis")[1], "stalls")
    study, said = told(fdrx.simulate, model, ["addis", "saffron"], replicates=2000)
    assert says(said, "stalls")
    assert [x["fdr"] for x in study.records()] == [
        pytest.approx(0.4, abs=0.04),
        pytest.approx(0.02, abs=0.03),
    ]


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: mixture(300, seed),
        lambda seed: mixture(300, seed).round(2),
        lambda seed: special.ndtr(np.random.default_rng(seed).normal([3, 3, 3, -2] * 200)),
        lambda seed: models.Binomial(500, 0.8).draw(seed).p,
        lambda seed: models.Fisher(500, 0.8).draw(seed).p,
    ],
)
def test_addis_is_silent_on_sound_input(draw):
    assert alarm_rate(lambda seed: fdrx.reject(draw(seed), 0.05, "addis"), range(200)) < 0.01


def test_a_stream_that_looks_sorted():
    assert says(told(fdrx.reject, np.sort(mixture(100)), 0.05, "lord")[1], "look sorted")
    draws = (models.Gaussian(m, 0.5, 9.0).draw(i).p for m in (30, 200) for i in range(300))
    assert alarm_rate(partial(fdrx.reject, method="lord"), draws) < 0.01


def test_an_audit_scatters_the_effects():
    (record,) = fdrx.audit("saffron", scenarios="sparse_weak", replicates=200).records()
    assert record["power_diff"] < 0


def test_a_study_warns_of_effects_that_come_first():
    said = told(fdrx.simulate, models.Gaussian(50, 0.8), ["bh", "lord"], replicates=5)[1]
    assert says(said, "'lord' depend on the order")


@pytest.mark.slow
def test_the_guarantees_and_the_power():
    shuffled = partial(models.Gaussian, shuffle=True)
    cases = [
        shuffled(300, 1.0),
        shuffled(300, 0.5, 6.0),
        shuffled(300, 0.9, 4.0),
        shuffled(5, 0.6, 3.0),
    ]
    records = fdrx.simulate(cases, [*NAMES, "bh"], 0.2, replicates=20_000).records()
    assert all(x["fdr"] < 0.2 + 3 * x["fdr_se"] for x in records)
    assert max(x["fdr"] for x in records if x["method"] == "saffron") > 0.17
    *online, bh = (x["power"] for x in records[10:15])
    assert 0.6 * bh < min(online) < max(online) < bh
    correlated = shuffled(300, 0.9, 3.0, dependence=models.Equicorrelated(0.8))
    assert fdrx.simulate(correlated, "lond", 0.2).records()[0]["fdr"] < 0.2


def table_of(p):
    return "id,p\n" + "".join(f"t{i},{x}\n" for i, x in enumerate(p))


def test_the_command_writes_levels_in_the_order_of_the_rows():
    result = adjust(table_of(P), "--method", "saffron")
    header, *rows = (line.split(",") for line in result.out.splitlines())
    assert header[2:] == ["level", "rejected"]
    np.testing.assert_allclose([float(x[2]) for x in rows], by_loop(P, 0.05, "saffron")[:-1], 1e-5)
    assert [x[3] for x in rows].count("TRUE") == 3
    assert "in the order of the rows" in result.err
    many = mixture(500, effect=0.0)
    for p in (sorted(P), sorted(P, reverse=True), many[np.argsort(many.round(1), kind="stable")]):
        assert "sorted by p" in adjust(table_of(p), "--method", "lond").err
    assert "needs 'e'" in adjust(table_of(P), "--method", "e_bh").err
