"""`fdrx adjust` on a large file, against pandas and SciPy."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .measure import figure, in_new_process, markdown, pvalues

PANDAS = """
import pandas, scipy.stats
table = pandas.read_csv({0!r})
table["p_adjusted"] = scipy.stats.false_discovery_control(table["pvalue"])
table["rejected"] = table["p_adjusted"] <= 0.05
table.to_csv({1!r}, index=False)
"""
FDRX = "from fdrx.cli import main; assert main(['adjust', {0!r}, '-o', {1!r}]) == 0"


def table():
    (p,) = pvalues(1, 5_000_000)
    with tempfile.TemporaryDirectory() as folder:
        source, *outputs = (
            str(Path(folder) / name) for name in ("in.csv", "pandas.csv", "fdrx.csv")
        )
        with open(source, "w") as file:
            file.write("id,position,beta,pvalue\n")
            file.writelines(
                f"rs{i},{37 * i},{0.5 - x:.4f},{x:.6g}\n" for i, x in enumerate(p.tolist())
            )
        theirs, ours = (
            in_new_process(code.format(source, out))
            for code, out in zip((PANDAS, FDRX), outputs, strict=True)
        )
        np.testing.assert_allclose(
            *(pd.read_csv(out, usecols=["p_adjusted"]) for out in outputs), rtol=1e-9
        )
    rows = [
        [name, f"{a:.0f}", f"{b:.0f}", figure(a / b)]
        for name, a, b in zip(("seconds", "peak memory, MB"), theirs, ours, strict=True)
    ]
    yield markdown(
        ["5 million rows, 4 columns", "pandas and SciPy", "`fdrx adjust`", "ratio"], rows
    )
