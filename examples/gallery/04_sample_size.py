"""
How many samples do I need?
===========================

A twentieth of 4,000 features differ between two groups, by 0.5 to 1.5 standard deviations. We want
nine experiments in ten to find 80% of them, at an FDR of 5%.
"""

import fdrx
from fdrx.models import TTest, Uniform


def design(n):
    return TTest(4000, pi0=0.95, effect=Uniform(0.5, 1.5), n=n)


found = fdrx.sample_size(design, power=0.8, assurance=0.9)
print(f"{found.n} samples in each group; the mean power is then {found.power:.2f}")
fdrx.plot.sample_size(found).set_xlabel("samples in each group")
