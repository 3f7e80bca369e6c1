"""Simulation studies. The public names are `fdrx.simulate` and `fdrx.Study`."""

from ._simulate import simulate
from ._study import Study

__all__ = ["Study", "simulate"]
