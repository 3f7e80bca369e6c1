"""The user's code behind the fixtures code-*.json. They hash `Scaled` and `powers`: do not edit."""

from dataclasses import dataclass

import numpy as np

import fdrx

SETTING = {"x": 1.0}


@dataclass(frozen=True)
class Scaled(fdrx.methods.StepUp):
    def levels(self, p, family):
        return SETTING["x"] * p * family.real(family.m) / family.real(family.rank)


def powers(random):
    return random.uniform(20) ** np.where(np.arange(20) < 5, 6, 1), np.arange(20) < 5


DESIGN = {"model": fdrx.models.Sampler(powers, 20), "methods": ["bh", Scaled()], "replicates": 70}


def scaled_or_failed(p, alpha):
    return p * 20 * SETTING["x"] if p[-1] < 0.9 else p * np.nan


def first_found(rejected, is_effect):
    return rejected[:, 0]


#: The fixture function-checkpoint-3.json has the first 30 replicates of this study.
FUNCTIONS = DESIGN | {"methods": [scaled_or_failed, "bh"], "metrics": {"first": first_found}}
