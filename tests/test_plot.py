"""Plots show the right numbers."""

import numpy as np
import pytest

import fdrx
from fdrx import plot
from support.command import fdrx_command
from support.data import mixture
from support.reference import PROCEDURES
from support.studies import chain

figure = pytest.importorskip("matplotlib.figure")
P = np.append(mixture(400, effect=3.5), np.nan)


@pytest.fixture
def ax():
    return figure.Figure().subplots()


def test_histogram_and_curve(ax):
    assert plot.histogram(P, "storey", ax=ax) is ax
    assert ax.lines[0].get_ydata()[0] == fdrx.estimate_pi0(P).pi0
    assert ax.patches[0].get_height() == pytest.approx(np.sum(P < 0.05) / 20)
    ax.clear()
    plot.pi0_curve(P, ax=ax)
    assert ax.lines[2].get_xdata()[0] == fdrx.estimate_pi0(P, "bootstrap").lam


@pytest.mark.parametrize("name", sorted(PROCEDURES.keys() - {"hommel"}))
def test_critical_values_explain_the_decision(name, ax):
    rejected, _, line = plot.critical_values(P, 0.1, name, ax=ax).lines
    k, critical = fdrx.reject(P, 0.1, name).n_rejected, line.get_ydata()
    assert len(rejected.get_xdata()) == k
    if name != "augmentation":
        assert np.sort(P)[k - 1] <= critical[k - 1]
        assert np.sort(P)[k] > critical[k]
    if name == "bh":
        np.testing.assert_allclose(critical, line.get_xdata() * 0.1 / 400, rtol=1e-4)


def test_discoveries(ax):
    plot.discoveries(P, ["bh", "bky"], levels=[0.01, 0.1], ax=ax)
    assert ax.lines[1].get_ydata().tolist() == [
        fdrx.reject(P, a, "bky").n_rejected for a in (0.01, 0.1)
    ]


@pytest.mark.parametrize("alpha", [[0.05], [0.05, 0.1]])
@pytest.mark.parametrize("draw", [plot.fdr, plot.power, plot.fdp_distribution])
def test_studies_and_their_labels(draw, alpha, ax):
    study = fdrx.simulate(
        {r"$\bad$": fdrx.models.Gaussian(50, 0.8)}, {r"_$\worse$": "bh"}, alpha, replicates=100
    )
    draw(study, ax=ax).figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text() == r"_$\worse$"
    wanted = (
        [r[draw.__name__] for r in study.records()]
        if draw != plot.fdp_distribution
        else 1 - study.fdp_distribution()[1][0]
    )
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), wanted)


@pytest.fixture(scope="module")
def grid():
    models = fdrx.models.vary(chain, pi0=[0.9, 0.5, 0.7], rho=[0, 0.5], m=[10, 20])
    return fdrx.simulate(models, {"bh": "bh", r"_$\bad$": "by"}, replicates=50, baseline="bh")


def test_a_study_has_a_panel_for_each_rate_and_setting(grid):
    drawn = plot.study(grid, "pi0", ["fdr", "power_diff"], col="m", figure=figure.Figure())
    drawn.draw_without_rendering()
    assert len(drawn.axes) == 8
    assert [x.get_text() for x in drawn.legends[0].get_texts()] == ["bh", r"_$\bad$", "level α"]
    assert (drawn.axes[1].get_title(), drawn.axes[3].texts[0].get_text()) == ("m = 20", "ρ = 0.5")
    for ax, rate in ((drawn.axes[3], "fdr"), (drawn.axes[7], "power_diff")):
        own = [r for r in grid.records()[1::2] if (r["m"], r["rho"]) == (20, 0.5)]
        x, y, error = np.array(sorted((r["pi0"], r[rate], r[f"{rate}_se"]) for r in own)).T
        np.testing.assert_array_equal(ax.lines[1].get_data(), (x, y))
        assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == max(y + 2 * error)
        assert ax.get_ylim()[0] <= min(y) <= max(y) <= ax.get_ylim()[1]
    assert drawn.axes[0].lines[2].get_ydata()[0] == 0.05


def test_a_study_against_the_level_and_against_labels():
    models = {r"$\x$": fdrx.models.Beta(9, 0.5), "b": fdrx.models.Gaussian(9, 0.5)}
    study = fdrx.simulate(models, "bh", [0.1, 0.05], replicates=9)
    for x, wanted in (("alpha", [0.05, 0.1]), ("model", [0, 1])):
        drawn = plot.study(study, x, "fdr", figure=figure.Figure())
        drawn.draw_without_rendering()
        assert [ax.lines[0].get_xdata().tolist() for ax in drawn.axes] == [wanted] * 2
    with pytest.raises(ValueError, match="unknown column 'rho'"):
        plot.study(study, "rho")


def test_a_batch_is_refused():
    with pytest.raises(ValueError, match="one family"):
        plot.histogram([[0.1], [0.2]])


@pytest.mark.slow
def test_the_plot_flag(tmp_path):
    np.savetxt(tmp_path / "p.txt", P)
    for i, command in enumerate(
        (
            ["adjust", tmp_path / "p.txt"],
            ["simulate", "--replicates", 20],
            ["simulate", "--replicates", 20, "--pi0", 0.5, 0.9],
            ["reproduce", "storey2004", "--quick"],
        )
    ):
        assert fdrx_command(*command, "--plot", tmp_path / f"{i}.png").status == 0
        assert (tmp_path / f"{i}.png").read_bytes().startswith(b"\x89PNG")
    assert "format" in fdrx_command("simulate", "--plot", tmp_path / "x.doc").err


def test_several_methods_are_each_named_with_their_line_and_last_rejection():
    p, ax = fdrx.models.Gaussian(400, 0.4, 2.0).draw().p, figure.Figure().subplots()
    methods = {"BH": "bh", "$sum$": "ibh_sum", "mine": lambda p, alpha: p < 0.01}
    fdrx.plot.critical_values(p, 0.1, methods, ax=ax)
    found = {name: fdrx.reject(p, 0.1, method) for name, method in methods.items()}
    assert [x.get_text() for x in ax.get_legend().get_texts()[1:]] == [
        f"{name} at α = 0.1: {x.n_rejected} rejected" for name, x in found.items()
    ]
    marks = [line.get_xydata()[1].tolist() for line in ax.lines if len(line.get_xdata()) == 2]
    assert marks == [[x.n_rejected, x.threshold] for x in found.values()]
    rank, critical = ax.lines[3].get_data()
    np.testing.assert_allclose(critical, 0.1 * rank / (400 * found["$sum$"].pi0), rtol=1e-3)


def test_a_curve_with_its_band():
    p, grid = fdrx.models.Gaussian(400, 0.8).draw().p, [0.2, 0.4, 0.6]
    result = fdrx.bootstrap(p, lambda p: fdrx.pi0_curve(p, grid).pi0, seed=0)
    ax = fdrx.plot.curve(result, grid, ax=figure.Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_data(), [grid, result.estimate])
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == {
        *result.band_low,
        *result.band_high,
    }
    with pytest.raises(ValueError, match="one family's curve"):
        fdrx.plot.curve(fdrx.bootstrap([p, p], "storey", seed=0))
