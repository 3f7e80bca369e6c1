"""The gallery's studies on other data than p-values, each against a loop in plain NumPy."""

import runpy

import numpy as np
import pytest
from scipy import linalg, stats

import fdrx
from support.data import ROOT
from support.studies import close, same

pytestmark = pytest.mark.slow


def bh(p, alpha):
    return stats.false_discovery_control(np.minimum(p, 1)) <= alpha


def conformal(rng):
    is_effect = np.arange(200) < 20
    score, held = rng.normal(3.0 * is_effect), np.sort(rng.normal(size=800))
    return bh((801 - np.searchsorted(held, score)) / 801, 0.1), is_effect


def knockoffs(rng):
    is_effect, x = np.arange(30) < 12, rng.normal(size=(100, 30))
    x /= np.sqrt(np.sum(x**2, axis=0))
    y, gram = rng.normal(x @ (4.0 * is_effect)), x.T @ x
    s = np.diag(np.full(30, min(1, 1.99 * linalg.eigvalsh(gram).min())))
    c = linalg.cholesky(2 * s - s @ linalg.solve(gram, s))
    copies = x @ (np.eye(30) - linalg.solve(gram, s)) + linalg.null_space(x.T)[:, :30] @ c
    np.testing.assert_allclose([copies.T @ copies, x.T @ copies], [gram, gram - s], atol=1e-9)
    size = np.abs(linalg.lstsq(np.c_[x, copies], y)[0])
    w = size[:30] - size[30:]
    for t in np.sort(np.abs(w)):
        if (1 + np.sum(w <= -t)) / max(np.sum(w >= t), 1) <= 0.3:
            return w >= t, is_effect
    return w > np.inf, is_effect


def randomised_e_bh(rng):
    is_effect = np.arange(100) < 20
    z = rng.normal(4.0 * is_effect)
    return bh(rng.random() * stats.norm.pdf(z) / stats.norm.pdf(z, 4), 0.1), is_effect


def known_covariance(rng):
    means = np.r_[np.linspace(1, 4, 20), np.zeros(280)]
    z = means + np.sqrt(0.5) * (rng.normal() + rng.normal(size=300))
    return bh(stats.norm.sf((z - np.median(z)) / np.sqrt(0.5 - 0.5 / 300)), 0.1), means > 0


@pytest.mark.parametrize(
    ("name", "loop", "is_portable"),
    [
        ("06_conformal", conformal, True),
        ("07_knockoffs", knockoffs, False),
        ("08_randomised_e_bh", randomised_e_bh, True),
        ("09_known_covariance", known_covariance, True),
    ],
)
def test_a_study_of_the_gallery(name, loop, is_portable):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    path = ROOT / f"examples/gallery/{name}.py"
    assert len(path.read_text("utf-8").splitlines()) < 40
    script = runpy.run_path(path)
    pyplot.close("all")

    record, rng = script["study"].records()[-1], np.random.default_rng(0)
    rejected, is_effect = map(np.array, zip(*(loop(rng) for _ in range(600)), strict=True))
    true, found = np.sum(rejected & is_effect, axis=1), rejected.sum(axis=1)
    terms = {"fdr": (found - true) / np.maximum(found, 1), "power": true / is_effect.sum(axis=1)}
    for rate, x in terms.items():
        error = np.hypot(record[f"{rate}_se"], stats.sem(x))
        assert record[rate] == pytest.approx(x.mean(), abs=3 * error)

    design = script["models"], script.get("methods", script.get("knockoff")), 0.2
    options = {"replicates": 50, "metrics": script.get("metrics"), "dtype": "float64"}
    study = fdrx.simulate(*design, **options)
    same(fdrx.simulate(*design, chunk_size=7, **options), study)
    if is_portable:
        pytest.importorskip("jax")
        close(fdrx.simulate(*design, backend="jax", **options), study)
