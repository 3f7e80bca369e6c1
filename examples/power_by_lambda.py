"""Which λ is best for Storey's procedure? A whole study in one compiled loop."""

import jax
import jax.numpy as jnp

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


if __name__ == "__main__":
    lams, keys = jnp.array([0.05, 0.5, 0.9]), jax.random.split(jax.random.key(0), 4000)
    fdp, power = rates(fdrx.models.Gaussian(500, pi0=0.5, effect=2.0), lams, keys)
    for i, lam in enumerate(lams):
        print(f"lambda {lam:.2f}: FDR {fdp[:, i].mean():.4f}, power {power[:, i].mean():.4f}")
