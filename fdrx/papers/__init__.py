"""The published studies that `fdrx reproduce` runs. Private: use the command.

Each is a module with a function `checks(run)`, and is imported only when it is run.
"""

STUDIES = ("storey2004", "farcomeni2007", "chi2008", "zeisel2011", "macdonald2019")
