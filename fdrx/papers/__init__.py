"""The published studies that `fdrx reproduce` runs. Private: use the command.

Each is a module, imported only when it is run. Its `results(run)` yields checks and the panels of
its figures, and its `OWN` holds the methods that the paper proposes.
"""

STUDIES = ("storey2004", "farcomeni2007", "chi2008", "zeisel2011", "macdonald2019")
