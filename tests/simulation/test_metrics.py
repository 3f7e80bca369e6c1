"""Metrics that read more than the decisions or give vectors, and the mFDR."""

import csv

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import Study, simulate
from fdrx.models import Gaussian, Sampler
from fdrx_backends import primitives_of
from support.command import fdrx_command
from support.libraries import Library
from support.studies import same

MODELS = [Gaussian(6, 0.5, 2.5), Gaussian(4, 0.5, 2.5)]


def each(rejected, is_effect):
    return rejected


def overshoot(rejected, is_effect, z, model, p, scale=None):
    """The winner's curse of the first two tests, where they are rejected."""
    assert scale is None
    return primitives_of(z).xp.where(rejected & (p < 1), z - model.effect, np.nan)[:, :2]


DESIGN = {
    "model": MODELS,
    "methods": ["bh", "holm"],
    "metrics": {"each": each, "first": lambda r, e: r[:, :1], "overshoot": overshoot},
    "replicates": 40,
    "keep": True,
}


@pytest.mark.parametrize("name", ["numpy-tuned", "jax-eager-64", "jax-own-64", "torch-own", "cupy"])
def test_vectors_against_a_loop(name):
    with Library(name) as library:
        design = DESIGN | {"model": MODELS[0], "backend": library.kind, "dtype": "float64"}
        records = simulate(**design, chunk_size=32).records()
    p, z = MODELS[0].draw(0, range(40)).p, MODELS[0].draw_side("z", 0, range(40))
    for record in records:
        rejected = fdrx.reject(p, 0.05, record["method"]).rejected
        terms = {"each": rejected * 1.0, "overshoot": np.where(rejected, z - 2.5, np.nan)[:, :2]}
        for key, x in terms.items():
            np.testing.assert_allclose(record[key], np.nanmean(x, axis=0))
            np.testing.assert_allclose(record[f"{key}_se"], stats.sem(x, nan_policy="omit"))
        assert record["first"] == record["each"][0]


def test_vectors_survive_saving_merging_and_resuming(tmp_path):
    pd = pytest.importorskip("pandas")
    whole, path = simulate(**DESIGN), tmp_path / "c.json"
    simulate(**DESIGN | {"replicates": 9, "methods": "holm"}, checkpoint=path)
    simulate(**DESIGN | {"replicates": 25}, checkpoint=path)
    merged = Study.merge([path, simulate(**DESIGN | {"replicates": 15}, first_replicate=25)])
    merged.save(tmp_path / "s.json")
    for study in (merged, Study.load(tmp_path / "s.json")):
        same(study, whole)
        pd.testing.assert_frame_equal(study.outcomes(), whole.outcomes())
    first = whole.outcomes()[:40]
    np.testing.assert_allclose(np.mean(list(first["each"]), axis=0), whole.records()[0]["each"])
    assert len(whole.to_pandas().explode(["each", "each_se"])) == 2 * (6 + 4)
    assert "vectors in the records: each, overshoot" in repr(whole)


def test_vectors_in_csv(tmp_path):
    pytest.importorskip("pandas")
    study, paths = simulate(**DESIGN), [tmp_path / name for name in ("s.json", "a.csv", "b.csv")]
    study.save(paths[0])
    assert fdrx_command("merge", paths[0], "--csv", paths[1], "--outcomes", paths[2]).status == 0
    rates, outcomes = (list(csv.DictReader(x.read_text().splitlines())) for x in paths[1:])
    for row, record in zip(rates, study.records(), strict=True):
        cells = [row[f"each_se[{i}]"] for i in range(6)]
        assert [float(x) for x in cells if x] == record["each_se"].tolist()
    assert np.mean([float(x["each[1]"]) for x in outcomes[:40]]) == study.records()[0]["each"][1]


def test_a_vector_is_not_plotted_as_a_rate():
    pytest.importorskip("matplotlib")
    with pytest.raises(ValueError, match="'each' is a vector"):
        fdrx.plot.study(simulate(**DESIGN), "m", "each")


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda r, e: r[:, : len(r)], "vectors of length 4 and of length 2"),
        (lambda r, e: r[..., None], r"not \(4,\) or \(4, k\)"),
        (lambda r, e, v: r, "no side data called 'v'.*the metric 'mine' asks"),
        (lambda r, e: r * 1e200, "the metric 'mine' is 1e.200 in replicate"),
    ],
)
def test_what_a_metric_may_not_do(metric, message):
    with pytest.raises(ValueError, match=message):
        simulate(MODELS[0], "bh", metrics={"mine": metric}, replicates=6, chunk_size=4)


def test_what_a_metric_changes_is_its_own():
    def spoiling(rejected, is_effect, p, z):
        total = (p + z).sum(-1)
        p[:], z[:], rejected[:] = 0, 0, True
        return total

    first, second = simulate(MODELS[0], ["bh", "by"], metrics={"x": spoiling}).records()
    assert first["x"] == second["x"]


def test_the_mfdr_and_its_error():
    model = Gaussian(8, 0.75, 2.0)
    p, is_effect = model.draw(0, range(500))
    rejected = fdrx.reject(p, 0.2).rejected
    false, some = (rejected & ~is_effect).sum(-1), np.maximum(rejected.sum(-1), 1)
    ratio = false.mean() / some.mean()
    record = simulate(model, "bh", 0.2, replicates=500).records()[0]
    assert list(record)[-2:] == ["mfdr", "mfdr_se"]
    assert record["mfdr"] == pytest.approx(ratio)
    assert record["mfdr_se"] == pytest.approx(stats.sem(false - ratio * some) / some.mean())
    others = [simulate(model, "bh", 0.2, replicates=500, seed=i).records()[0] for i in range(100)]
    assert np.std([x["mfdr"] for x in others]) == pytest.approx(record["mfdr_se"], rel=0.25)


@pytest.mark.parametrize("name", ["mfdr", "pi0_infinite"])
def test_a_metric_keeps_a_name_that_fdrx_has_taken_since(name):
    model = Sampler(lambda random: (random.uniform(3), np.ones(3, bool)), 3)
    (record,) = simulate(model, "bh", metrics={name: lambda r, e: e[:, 0]}, replicates=9).records()
    assert (record[name], record[f"{name}_se"], record["pi0_bias"]) == (1, 0, 1)
