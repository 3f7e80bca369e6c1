"""
When and where does my recording respond?
=========================================

Sixteen subjects have a weak response that is spread over neighbouring times and channels. Their
cluster stands out more than any single point: Maris and Oostenveld (2007). The test says that there
is an effect in the cluster, and not that each of its points has one. This looks for rises;
for falls too, run it on ``-recordings`` as well, and halve the level.
"""

import numpy as np
from matplotlib import pyplot
from scipy import ndimage, stats

import fdrx

subjects, times, channels = 16, 50, 8
recordings = np.random.default_rng(0).normal(size=(subjects, times, channels))
recordings[:, 20:30, 2:6] += 0.4
neighbours = np.zeros((3, 3, 3), bool)  # Along times and channels, but not across relabellings.
neighbours[1] = ndimage.generate_binary_structure(2, 1)


def cluster_mass(data, signs):
    """Each point gets the sum of t over its cluster, and 0 if it lies in none."""
    n = len(data)
    mean = signs @ data / n
    t = mean / np.sqrt((np.mean(data**2, axis=0) - mean**2) / (n - 1))
    t = t.reshape(-1, times, channels)
    cluster, _ = ndimage.label(t > stats.t.isf(0.025, n - 1), neighbours)
    masses = np.bincount(cluster.ravel(), np.where(cluster, t, 0).ravel())
    return masses[cluster].reshape(len(signs), -1)


# %%
# A cluster's p-value is the share of relabellings whose largest mass reaches its own. That is
# ``null_max``. The step-down ``p_max_t`` does not suit it, as a point's mass depends on others.

options = {"alternative": "greater", "sample_axis": 0, "axis": None, "n_resamples": 999, "seed": 0}
result = fdrx.permutation_test(recordings, statistic=cluster_mass, **options)
p = np.mean(result.null_max >= result.statistic[..., None] - 1e-9, axis=-1)
pointwise = fdrx.permutation_test(recordings, **options)
print(
    f"The largest cluster has p = {p.min():.3f}, and the best point {pointwise.p_max_t.min():.3f}"
)

_, ax = pyplot.subplots(figsize=(8, 3), layout="constrained")
image = ax.imshow(pointwise.statistic.T, cmap="RdBu_r", vmin=-5, vmax=5, aspect="auto")
ax.plot(*np.nonzero(p <= 0.05), "k.")
ax.set(xlabel="time", ylabel="channel", title="Dots mark the clusters with p ≤ 0.05")
ax.figure.colorbar(image, label="t")
