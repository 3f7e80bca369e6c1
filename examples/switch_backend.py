"""One study on any backend: python switch_backend.py [numpy | jax | cupy]."""

import sys

import fdrx
from fdrx.models import AR1, Gaussian

backend = sys.argv[1] if len(sys.argv) > 1 else "numpy"
model = Gaussian(1000, pi0=0.8, effect=2.5, dependence=AR1(0.5))
print(fdrx.simulate(model, ["bh", "storey"], replicates=2000, dtype="float64", backend=backend))
