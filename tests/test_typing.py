"""What a user's type checker sees."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fdrx
import fdrx_backends

PROGRAM = """
from typing import Any, assert_type

import jax
import numpy as np
from numpy.typing import NDArray

import fdrx


def arrays(p: NDArray[np.float64], on_jax: jax.Array) -> None:
    assert_type(fdrx.adjust(p), NDArray[np.float64])
    assert_type(fdrx.adjust([0.01, None]), NDArray[Any])
    assert_type(fdrx.reject(p).rejected, NDArray[np.bool])
    assert_type(fdrx.hierarchical_fdr(p, [0, 1]).rejected, NDArray[np.bool])
    assert_type(fdrx.theory.fdr(fdrx.models.Gaussian(10, pi0=0.5), 0.1), NDArray[Any])
    for result in (
        fdrx.adjust(p=on_jax, method="holm"),
        fdrx.reject(on_jax).rejected,
        fdrx.qvalue(on_jax).qvalue,
        fdrx.local_fdr(on_jax),
        fdrx.e_bh(on_jax).rejected,
        fdrx.competition_qvalue(on_jax),
        fdrx.empirical_null(on_jax).p,
        fdrx.empirical_pvalues(on_jax, on_jax),
        fdrx.max_t(on_jax, on_jax),
        fdrx.hierarchical_fdr(on_jax, [0, 1]).adjusted,
    ):
        assert_type(result, jax.Array)


class Mine(fdrx.methods.StepUp):
    def levels(self, p: fdrx.Array, family: fdrx.Family) -> fdrx.Array:
        assert_type(family.xp.log(p), fdrx.Array)
        p.cumsum()  # type: ignore[attr-defined]
        family.ops  # type: ignore[attr-defined]
        return p * family.real(family.remaining)
"""


@pytest.mark.slow
def test_an_array_in_gives_an_array_out(tmp_path):
    """Under --strict an ignored error must occur, so the hook's two mistakes are checked too."""
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    roots = (str(Path(package.__file__).parent.parent) for package in (fdrx, fdrx_backends))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": os.pathsep.join(roots)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
