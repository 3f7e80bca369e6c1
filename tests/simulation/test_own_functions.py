"""Users' functions and side data in studies, each against a loop written by hand."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import Study, simulate
from fdrx.methods import Custom, Weighted
from fdrx.models import AR1, Beta, Gaussian, Normal, Sampler
from support import own
from support.command import fdrx_command
from support.libraries import Library
from support.studies import same

N = 60
TWO_SIDED = Gaussian(40, 0.6, Normal(0, 4), sides=2)


def assert_as_by_hand(study, model, function, *names):
    """`function` gives one family's mask."""
    for record in study.records():
        fdp, power = [], []
        for i in range(N):
            p, is_effect = model.draw(0, i)
            mask = function(p, record["alpha"], *(model.draw_side(x, 0, i) for x in names))
            fdp.append(np.sum(mask & ~is_effect) / max(mask.sum(), 1))
            power.append(mask[is_effect].mean())
        assert (record["fdr"], record["power"]) == pytest.approx((np.mean(fdp), np.mean(power)))
        assert 0 < record["power"] < 1


@pytest.mark.parametrize("item", [0, 1])
def test_a_function_from_statsmodels(item):
    multipletests = pytest.importorskip("statsmodels.stats.multitest").multipletests
    model, levels = Gaussian(30, 0.5, 3.0), [0.05, 0.3]
    study = simulate(model, lambda p, a: multipletests(p, a, "hommel")[item], levels, replicates=N)
    assert_as_by_hand(study, model, lambda p, a: multipletests(p, a, "hommel")[0])
    assert np.isnan(study.records()[0]["pi0_bias"])


@pytest.fixture(params=["numpy-tuned", "jax-eager-64", "cupy"])
def options(request):
    with Library(request.param) as library:
        yield {"backend": library.kind, "dtype": "float64", "replicates": N}


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.slow
def test_a_function_on_each_backend(batched, options):
    methods = [Custom(own.bonferroni, batched), "bonferroni"]
    study = simulate(TWO_SIDED, methods, 0.2, **options)
    assert_as_by_hand(study, TWO_SIDED, lambda p, alpha: p <= alpha / 40)


@pytest.mark.parametrize("batched", [False, True])
def test_a_method_on_z_scores(batched, options):
    study = simulate(TWO_SIDED, Custom(own.upper_tail, batched), 0.2, **options)
    assert_as_by_hand(
        study, TWO_SIDED, lambda p, a, z: (stats.false_discovery_control(p) <= a) & (z > 0), "z"
    )


def test_weighted_bh(options):
    def by_hand(p, alpha, w):
        return stats.false_discovery_control(np.minimum(p * w.mean() / w, 1)) <= alpha

    model = Sampler(own.informed, 40)
    study = simulate(model, Weighted("bh"), [0.05, 0.2], **options)
    assert_as_by_hand(study, model, by_hand, "weights")


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"shuffle": True},
        {"fixed_count": False, "effect": Normal(3, 1e-9)},
        {"dependence": AR1(0)},
    ],
)
def test_z_goes_with_p(sides, settings):
    model = Gaussian(50, 0.6, **{"effect": 3.0, "sides": sides} | settings)
    (p, is_effect), z = model.draw(1, range(200)), model.draw_side("z", 1, range(200))
    np.testing.assert_allclose(p, stats.norm.sf(z) if sides == 1 else 2 * stats.norm.sf(abs(z)))
    assert stats.kstest((z - 3 * is_effect).ravel(), "norm").pvalue > 0.001


def test_a_sampler_can_still_unpack_a_built_in_model():
    def reversed_gaussian(random):
        p, is_effect = TWO_SIDED.sample(random)
        return p[:, ::-1], is_effect[::-1]

    first, second = (
        list(simulate(x, "bh", replicates=N).records()[0].values())[1:27]
        for x in (TWO_SIDED, Sampler(reversed_gaussian, 40))
    )
    assert first == second


def test_side_data_that_is_not_offered_stops_the_study_before_any_work(tmp_path):
    def method(p, alpha, z):
        pytest.fail("the study began")

    with pytest.raises(ValueError, match=r"Beta.* no side data called 'z'.*'method' asks"):
        simulate([TWO_SIDED, Beta(5, 0.5)], method, checkpoint=tmp_path / "c.json")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="'weights' \\(it offers 'z', 'e', 'w'\\)"):
        simulate(TWO_SIDED, Weighted())


def unlucky(wrong, p, alpha):
    return wrong(p) if p[0] == TWO_SIDED.draw(0, 17).p[0] else p < alpha


@pytest.mark.parametrize(
    ("wrong", "error"),
    [
        (lambda p: p[1:], ValueError),
        (lambda p: p.astype(int), TypeError),
        (lambda p: -p, ValueError),
        (lambda p: 1 // 0, ZeroDivisionError),
    ],
)
def test_an_error_names_the_method_and_the_replicate(wrong, error):
    methods = {"first": "bh", "mine": partial(unlucky, wrong), "last": own.bonferroni}
    with pytest.raises(error, match=r"the method 'mine'.* in replicate 17"):
        simulate(TWO_SIDED, methods, replicates=N, chunk_size=10)


def test_an_error_in_a_batched_function(options):
    with pytest.raises(ValueError, match=r"'mine' returned shape .* in .*replicate"):
        simulate(TWO_SIDED, {"mine": Custom(lambda p, a: p[:, 1:] < a, True)}, **options)


def on(executor):
    methods = [lambda p, alpha, z: z > stats.norm.isf(alpha), own.OwnStorey()]
    return simulate(TWO_SIDED, methods, replicates=N, chunk_size=7, executor=executor)


@pytest.mark.slow
def test_a_lambda_on_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        same(on(pool), on(None))


def test_a_lambda_on_dask(dask_client):
    same(on(dask_client), on(None))


def test_files_hold_no_code(tmp_path):
    study = simulate(TWO_SIDED, [own.upper_tail, "by"], replicates=5)
    study.save(tmp_path / "s.json")
    same(Study.load(tmp_path / "s.json"), study)
    assert "rejected &" not in (tmp_path / "s.json").read_text()
    (tmp_path / "s.toml").write_text(
        'methods = [{name = "custom", function = "os.getcwd"}]\n[[model]]\nm = 5\npi0 = 1'
    )
    assert "unknown method 'custom'" in fdrx_command("simulate", tmp_path / "s.toml").err


def test_a_checkpoint_refuses_a_changed_function(tmp_path):
    def run(factor):
        path = tmp_path / "c.json"
        return simulate(TWO_SIDED, lambda p, a: p < a * factor, replicates=N, checkpoint=path)

    same(run(1), run(1))
    with pytest.raises(ValueError, match="different study"):
        run(0.9)


def test_a_function_in_the_plots():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    def first_and_third(p, alpha):
        return np.isin(range(4), [0, 2])

    p = [0.9, 0.01, 0.3, 0.02]
    ax = fdrx.plot.critical_values(p, method=first_and_third, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[3, 0.3], [4, 0.9]]
    ax = fdrx.plot.discoveries(p, first_and_third, levels=[0.1], ax=Figure().subplots())
    assert (ax.lines[0].get_label(), *ax.lines[0].get_ydata()) == ("first_and_third", 2)
