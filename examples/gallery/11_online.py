"""
What does it cost to decide at once?
====================================

Tests arrive one at a time, a fifth of them with an effect. A metric gives the power and the false
discovery proportion up to each time. BH waits for all the tests, so it is only a yardstick.
"""

import numpy as np
from matplotlib import pyplot

import fdrx

times = np.arange(25, 1001, 25)


def so_far(x):
    return np.cumsum(x, axis=-1)[:, times - 1]


metrics = {
    "power so far": lambda found, effect: so_far(found & effect) / np.maximum(so_far(effect), 1),
    "FDR so far": lambda found, effect: so_far(found & ~effect) / np.maximum(so_far(found), 1),
}
model = fdrx.models.Gaussian(1000, pi0=0.8, effect=3.0, shuffle=True)
methods = ["lond", "lord", "saffron", "addis", "bh"]
study = fdrx.simulate(model, methods, metrics=metrics, replicates=2000)

_, axes = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, name in zip(axes, metrics, strict=True):
    for record in study.records():
        ax.plot(times, record[name], label=record["method"])
    ax.set(xlabel="tests so far", ylabel=name, ylim=(0, None))
axes[1].axhline(0.05, color="0.3", linestyle="--")
axes[0].legend()
