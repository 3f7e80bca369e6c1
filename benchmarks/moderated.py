"""The moderated t beside limma, which is left out if R lacks it; and its error rates."""

import shutil
import subprocess
import tempfile
from functools import partial

import numpy as np
from scipy import stats

import fdrx

from .measure import best_times, figure, markdown, shrunk

LABELS = np.arange(6) >= 3
LIMMA = """
library(limma)
file <- commandArgs(TRUE)[1]
shape <- as.integer(commandArgs(TRUE)[2:3])
data <- array(readBin(file, "double", 6 * prod(shape)), c(shape[2], 6, shape[1]))
design <- cbind(1, rep(0:1, each = 3))
best <- Inf
p <- sapply(seq_len(shape[1]), function(i) {
    y <- data[, , i]
    start <- Sys.time()
    fit <- eBayes(lmFit(y, design))
    best <<- min(best, as.numeric(Sys.time() - start, units = "secs"))
    fit$p.value[, 2]
})
writeBin(c(best, p), file)
"""
VARIANCES = {
    "the prior, with d0 = 4": lambda rng, shape: 4 / rng.chisquare(4, shape),
    "log-normal, with σ = 1": lambda rng, shape: rng.lognormal(0, 1, shape),
    "1 or 16, half each": lambda rng, shape: rng.choice([1.0, 16.0], shape),
}


def limma(data):
    """Its best time for one of these matrices, and its p-values; or None."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(file := f"{folder}/data")
        command = ["Rscript", "-e", LIMMA, file, str(data.shape[0]), str(data.shape[2])]
        if subprocess.run(command, capture_output=True).returncode:
            return None
        found = np.fromfile(file)
    return found[0], found[1:].reshape(len(data), -1)


def matrices(variances, n, m):
    """A tenth of the features differ by 4 of their own standard deviations."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((n, 6, m))
    data[:, LABELS, : m // 10] += 4
    data *= np.sqrt(variances(rng, (n, 1, m)))
    return data


def section():
    test = partial(fdrx.moderated_t, labels=LABELS, sample_axis=-2)
    data = matrices(next(iter(VARIANCES.values())), shrunk(1000), 20_000)
    theirs = limma(data[:30])
    one, batch = best_times(partial(test, data[0]), partial(test, data))
    rows = [
        ["milliseconds", figure(1e3 * one)],
        ["time of each in a batch of 1,000, over that", figure(batch / len(data) / one)],
    ]
    if theirs:
        np.testing.assert_allclose(test(data[:30]).p, theirs[1], rtol=1e-6)
        rows.append(["times as fast as limma's `lmFit` and `eBayes`", figure(theirs[0] / one)])
    yield markdown(["`moderated_t`, 6 samples × 20,000 features", ""], rows)


def rates(rejected):
    """The FDR with its standard error, and the power."""
    effects = rejected.shape[1] // 10
    fdp = rejected[:, effects:].sum(axis=1) / np.maximum(rejected.sum(axis=1), 1)
    return f"{fdp.mean():.3f} ({stats.sem(fdp):.4f})", f"{rejected[:, :effects].mean():.3f}"


def power(p):
    return rates(fdrx.reject(p).rejected)[1]


def errors():
    rows = []
    for name, variances in VARIANCES.items():
        data = matrices(variances, shrunk(1000), 2000)
        own = fdrx.moderated_t(data, LABELS, sample_axis=1).p
        ordinary, theirs = stats.ttest_ind(data[:, 3:], data[:, :3], axis=1).pvalue, limma(data)
        limmas = power(theirs[1]) if theirs else "needs R"
        rows.append([name, *rates(fdrx.reject(own).rejected), limmas, power(ordinary)])
    yield markdown(["Variances", "FDR", "Power", "limma's", "The ordinary t's"], rows)
