"""A study grown in steps, or merged from parts, is the study run at once."""

import json

import pytest

from fdrx import Study, simulate
from fdrx.models import Beta, Gaussian, vary
from fdrx.simulation._work import ModelWork
from support import own
from support.studies import FIXTURES, FULL, chain, missed, same


@pytest.fixture
def work_done(monkeypatch):
    """The number of replicates of each cell that each task has run, among `FULL`'s."""
    tally, done = ModelWork.run, []

    def counted(self, part, parallel):
        cells, replicates = part
        done.append(len(cells) * len(replicates) * (replicates.start >= 100))
        return tally(self, (cells, replicates), parallel)

    monkeypatch.setattr(ModelWork, "run", counted)
    return done


def identical(first, second, tmp_path):
    """All is the same in their files, but for how many replicates have digests."""

    def stored(study):
        study.save(tmp_path / "s.json")
        body = json.loads((tmp_path / "s.json").read_text())["study"]
        return body["design"], [result | {"digests": None} for result in body["results"]]

    same(first, second)
    assert stored(first) == stored(second)


def test_growing_in_every_way_repeats_no_work(work_done, tmp_path):
    design = FULL.copy()
    for step in (
        {},
        {"replicates": 33},
        {"methods": [own.bonferroni, "bh", "holm", "storey"]},
        {"model": [Beta(9, 0.5), *vary(chain, pi0=[0.9, 0.7, 0.5], rho=0.3)]},
        {"alpha": [0.05, 0.2], "replicates": 50},
    ):
        design |= step
        grown = simulate(**design, checkpoint=tmp_path / "c.json", chunk_size=8)
    assert sum(work_done) == 4 * 4 * 2 * 50
    identical(grown, simulate(**design), tmp_path)


def test_growth_that_was_interrupted(monkeypatch, tmp_path):
    def stop_at_110(self, part, parallel, tally=ModelWork.run):
        cells, replicates = part
        if replicates.start >= 110:
            raise KeyboardInterrupt
        return tally(self, (cells, replicates), parallel)

    options = {"checkpoint": tmp_path / "c.json", "chunk_size": 5}
    simulate(**FULL, **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(ModelWork, "run", stop_at_110)
        simulate(**FULL | {"methods": ["storey", "bh", "by"]}, **options)
    sizes = [record["replicates"] for record in Study.load(tmp_path / "c.json").records()]
    assert sizes == [20, 20, 10, 20, 20, 0]
    design = FULL | {"methods": ["storey", "bh", "by", "holm"]}
    identical(simulate(**design, **options), simulate(**design), tmp_path)


def test_growth_under_a_target_error(tmp_path):
    design, sizes = {"model": Gaussian(20, 1.0), "replicates": 50_000}, []
    for step in (
        {"methods": "by", "target_se": 0.003},
        {"methods": ["by", "bh"]},
        {"target_se": 0.002},
    ):
        design |= step
        grown = simulate(**design, checkpoint=tmp_path / "c.json")
        same(grown, simulate(**design))
        sizes.append(grown.records()[0]["replicates"])
    assert sizes[0] < sizes[1] < sizes[2]
    with pytest.raises(ValueError, match="differs in target_se"):
        simulate(**design | {"target_se": 0.003}, checkpoint=tmp_path / "c.json")


@pytest.mark.parametrize(
    "change",
    [
        {"replicates": 19},
        {"methods": "bh"},
        {"model": FULL["model"][0]},
        {"alpha": 0.1},
        {"first_replicate": 0},
        {"baseline": "storey"},
        {"metrics": None},
        {"keep": False},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_loses_nothing(change, tmp_path):
    simulate(**FULL, checkpoint=tmp_path / "c.json")
    before = (tmp_path / "c.json").read_bytes()
    with pytest.raises(ValueError, match=f"differs in {next(iter(change))}"):
        simulate(**FULL | change, checkpoint=tmp_path / "c.json")
    assert (tmp_path / "c.json").read_bytes() == before


def part(first, n, **changes):
    return simulate(**FULL | {"first_replicate": first, "replicates": n} | changes)


def test_merging(tmp_path):
    part(107, 4).save(tmp_path / "part.json")
    with_gap = Study.merge([part(111, 9), part(100, 7)])
    assert "numbered 100 to 106, 111 to 119" in repr(with_gap)
    with pytest.raises(ValueError, match="none of the parts"):
        with_gap.draw(108)
    merged, whole = Study.merge([with_gap, tmp_path / "part.json"]), simulate(**FULL)
    identical(merged, whole, tmp_path)
    assert merged.draw(119).p.tolist() == FULL["model"][0].draw(0, 119).p.tolist()
    grown = simulate(**FULL | {"replicates": 25}, checkpoint=tmp_path / "first.json")
    same(grown, part(100, 25))


@pytest.mark.parametrize(
    ("first", "changes", "message"),
    [
        (4, {}, "study 1 and study 2 overlap: both have replicate 4"),
        (0, {}, "overlap"),
        (5, {"seed": 1}, "different design from study 1: seed"),
        (5, {"alpha": 0.1, "fdp": 0.3}, "alpha, fdp"),
        (5, {"methods": ["bh", "storey"]}, "methods"),
        (5, {"model": vary(chain, pi0=[0.5, 0.9], rho=0.4)}, "models"),
        (5, {"metrics": {"missed": lambda *x: missed(*x)}}, "metrics"),
        (0, {"target_se": 0.1}, "has a target_se"),
    ],
)
def test_what_cannot_be_merged(first, changes, message):
    with pytest.raises(ValueError, match=message):
        Study.merge([part(0, 5), part(first, 5, **changes)])


def test_the_same_source_with_another_closure_cannot_be_merged():
    def run(first, factor):
        method = {"mine": lambda p, alpha: p < factor * alpha}
        return simulate(Beta(5, 0.5), method, replicates=50, first_replicate=first)

    assert Study.merge([run(0, 0.5), run(50, 0.5)]).records()[0]["replicates"] == 100
    with pytest.raises(ValueError, match="the method mine computes something else"):
        Study.merge([run(0, 0.5), run(50, 0.6)])


def test_an_unfinished_checkpoint_cannot_be_merged():
    with pytest.raises(ValueError, match="not finished"):
        Study.merge([FIXTURES / "checkpoint-1.json"])
