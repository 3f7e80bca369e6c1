"""
Do knockoffs control the FDR of a regression?
=============================================

Each experiment has its own design of 100 rows and 30 columns, of which 12 matter. The fixed-X
knockoff filter of Barber and Candès (2015) takes the design and the response, and no p-values.
"""

import numpy as np

import fdrx

matters = np.arange(30) < 12


def regression(random):
    x = random.normal(100 * 30).reshape(-1, 100, 30)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = x @ (4.0 * matters) + random.normal(100)
    return None, matters, {"x": fdrx.per_family(x), "y": fdrx.per_family(y)}


def knockoff(p, alpha, x, y, random):
    gram, m = x.T @ x, x.shape[1]
    s = min(1, 1.99 * np.linalg.eigvalsh(gram)[0])
    shrink = s * np.linalg.inv(gram)
    others = np.linalg.qr(np.hstack([x, random.normal(size=x.shape)])).Q[:, m:]
    copies = x - x @ shrink + others @ np.linalg.cholesky(s * (2 * np.eye(m) - shrink)).T
    real, fake = np.abs(np.linalg.lstsq(np.hstack([x, copies]), y)[0]).reshape(2, m)
    w = real - fake
    passing = [t for t in np.abs(w) if 1 + np.sum(w <= -t) <= alpha * np.sum(w >= t)]
    return w >= min(passing, default=np.inf)


models = {"regression": fdrx.models.Sampler(regression, m=30)}
study = fdrx.simulate(models, knockoff, alpha=[0.1, 0.2, 0.3], replicates=400)
print(study)
fdrx.plot.study(study, "alpha")
