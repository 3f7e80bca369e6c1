"""The engine's forms of side data, and families without p-values."""

import numpy as np
import pytest

import fdrx
from fdrx._engine.rows import Rows
from fdrx._engine.side import Form, Marked, Side
from fdrx.methods import Custom
from fdrx.methods._decide import cut_or_mask
from fdrx.methods._rule import resolve
from fdrx_backends import primitives_of

RNG = np.random.default_rng(0)
P, ROWS, HELD, SCALE = (RNG.random(x) / 2 for x in ((3, 6), (3, 6, 2), (3, 4), (2, 2)))
P[0, 1] = np.nan
WANTED = P * ROWS[..., 1] * HELD[:, 3:] * SCALE[1, 0]


def product(p, alpha, rows, held, scale):
    return p * rows[..., 1] * held[..., 3:] * scale[1, 0]


def adjusted(p, rows, held, batched=True, **options):
    side = {
        "rows": Marked(rows, "test"),
        "held": Marked(held, "family"),
        "scale": Marked(SCALE, "all"),
    }
    return fdrx.adjust(p, Custom(product, batched), alpha=0.05, side=side, **options)


def test_each_form_on_every_library(on):
    on.assert_close(on(adjusted, P, ROWS, HELD), WANTED)


@pytest.mark.parametrize("batched", [True, False])
def test_they_follow_the_axes_and_the_chunks(batched, monkeypatch):
    monkeypatch.setattr("fdrx_backends.numpy.runner.NumpyRunner.chunk_values", 1)
    np.testing.assert_allclose(adjusted(P, ROWS, HELD, batched), WANTED)
    turned = adjusted(P.T, ROWS.swapaxes(0, 1), HELD, batched, axis=0)
    np.testing.assert_allclose(turned.T, WANTED)
    cube = adjusted(P.reshape(3, 2, 3), ROWS.reshape(3, 2, 3, 2), HELD, batched, axis=(1, 2))
    np.testing.assert_allclose(cube.reshape(3, 6), WANTED)
    assert adjusted(P[:, :0], ROWS[:, :0], HELD, batched).shape == (3, 0)


@pytest.mark.parametrize("batched", [True, False])
def test_they_follow_groups(batched):
    groups, held = np.array([1, 0, 1, 1, 0, 1]), np.stack([HELD, HELD / 2], axis=1)
    np.testing.assert_allclose(
        adjusted(P, ROWS, held, batched, groups=groups), WANTED / (1 + groups)
    )


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"held has shape \(4, 3\), which must start with \(3,\)"):
        adjusted(P, ROWS, HELD.T)


def test_without_p_values_only_a_method_that_reads_them_fails():
    class ByScore(fdrx.methods.Procedure):
        def rejects(self, family, alpha):
            return family.side["score"] > 0

    present, side = (
        np.array([0, np.nan, 0]),
        Side({"score": (Form(), lambda: np.array([1, 1, -1]))}),
    )
    rows = Rows(primitives_of(present), present, np.array([2]), has_p=False, side=side)
    assert cut_or_mask(resolve(ByScore())[0], rows, np.array([0.05])).tolist() == [
        True,
        False,
        False,
    ]
    for rows.label in ("bh", "holm", "hommel", "storey"):
        with pytest.raises(ValueError, match=f"the method {rows.label} needs p-values"):
            cut_or_mask(resolve(rows.label)[0], rows, np.array([0.05]))
