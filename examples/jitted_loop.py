"""FDR control inside a compiled loop: add data until BH finds 150 of 200 effects."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

import fdrx

EFFECTS = jnp.where(jnp.arange(1000) < 200, 0.5, 0.0)


@jax.jit
def samples_needed(key, alpha):
    def keep_going(state):
        n, _, discoveries = state
        return (discoveries < 150) & (n < 1000)

    def observe(state):
        n, total, _ = state
        total += EFFECTS + jax.random.normal(jax.random.fold_in(key, n), EFFECTS.shape)
        p = ndtr(-total / jnp.sqrt(n + 1))
        return n + 1, total, fdrx.reject(p, alpha).n_rejected

    return jax.lax.while_loop(keep_going, observe, (0, jnp.zeros(1000), 0))[0]


if __name__ == "__main__":
    keys = jax.random.split(jax.random.key(0), 50)
    for alpha in (0.01, 0.1):  # The level is traced, so the second call compiles nothing.
        needed = jax.vmap(samples_needed, (0, None))(keys, alpha)
        print(f"at level {alpha}: {needed.mean():.0f} samples")
