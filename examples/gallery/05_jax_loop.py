"""
Which λ is best? A study inside one JAX loop
============================================

Models and methods are pytrees, and seeds can be keys. So one compiled ``scan`` draws the data, and
a ``vmap`` inside it runs Storey's procedure at every λ.
"""

import jax
import jax.numpy as jnp
from matplotlib import pyplot

import fdrx


@jax.jit
def rates(model, lams, keys):
    """The FDP and the power for each key, at each λ."""

    def replicate(_, key):
        p, is_effect = model.draw(key, backend="jax")

        def measure(lam):
            rejected = fdrx.reject(p, 0.05, fdrx.methods.Storey(lam)).rejected
            fdp = jnp.sum(rejected & ~is_effect) / jnp.maximum(rejected.sum(), 1)
            return fdp, jnp.sum(rejected & is_effect) / is_effect.sum()

        return None, jax.vmap(measure)(lams)

    return jax.lax.scan(replicate, None, keys)[1]


lams, keys = jnp.array([0.05, 0.1, 0.3, 0.5, 0.7, 0.9]), jax.random.split(jax.random.key(0), 4000)
fdp, power = rates(fdrx.models.Gaussian(500, pi0=0.5, effect=2.0), lams, keys)
for i, lam in enumerate(lams):
    print(f"lambda {lam:.2f}: FDR {fdp[:, i].mean():.4f}, power {power[:, i].mean():.4f}")

_, axes = pyplot.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for ax, name, values in zip(axes, ("FDR", "power"), (fdp, power), strict=True):
    ax.errorbar(lams, values.mean(axis=0), 2 * values.std(axis=0) / len(keys) ** 0.5, marker="o")
    ax.set(xlabel="λ", ylabel=name)
