"""`fdrx adjust` on large files, against a script of Polars and SciPy."""

import tempfile
from pathlib import Path

import numpy as np

from .measure import figure, in_new_process, markdown, pvalues, shrunk

SCRIPT = """
import polars, scipy.stats
table = polars.read_csv({0!r})
adjusted = scipy.stats.false_discovery_control(table["pvalue"].to_numpy())
table.with_columns(p_adjusted=adjusted, rejected=adjusted <= 0.05).write_csv({1!r})
"""
FDRX = """
from fdrx.cli import main; assert main(['adjust', {0!r}, '-o', {1!r}]) == 0
"""
NO_POLARS = "import sys; sys.modules['polars'] = None" + FDRX


def table():
    import polars

    (p,) = pvalues(1, 5_000_000)
    with tempfile.TemporaryDirectory() as folder:
        source, *outputs = (str(Path(folder) / f"{i}.csv") for i in range(4))
        with open(source, "w") as file:
            file.write("id,position,beta,pvalue\n")
            file.writelines(
                f"rs{i},{37 * i},{0.5 - x:.4f},{x:.6g}\n" for i, x in enumerate(p.tolist())
            )
        theirs, ours, plain = (
            code.format(source, out)
            for code, out in zip((SCRIPT, FDRX, NO_POLARS), outputs, strict=True)
        )
        runs = [[in_new_process(code) for code in (theirs, ours)] for _ in range(3)]
        found = [*np.min(runs, axis=0), in_new_process(plain)]
        np.testing.assert_allclose(
            *(polars.read_csv(out)["p_adjusted"] for out in outputs[:2]), rtol=1e-9
        )
        assert Path(outputs[1]).read_bytes() == Path(outputs[2]).read_bytes()
        rows = [
            [name, *(figure(x[i]) for x in found), figure(found[0][i] / found[1][i])]
            for i, name in enumerate(("seconds", "peak memory, MB"))
        ]
        yield markdown(
            [
                "5 million rows, 4 columns",
                "script",
                "`fdrx adjust`",
                "without Polars",
                "script over fdrx",
            ],
            rows,
        )

        rows = []
        for width in (shrunk(2000), shrunk(20_000)):
            header = ",".join(["pvalue", *(f"sample{i}" for i in range(width - 1))])
            np.savetxt(
                source,
                np.random.default_rng(0).random((200, width)),
                "%.4f",
                ",",
                header=header,
                comments="",
            )
            rows.append([f"200 × {width:,}", figure(in_new_process(ours)[0])])
        yield markdown(["a wide table", "seconds"], rows)
