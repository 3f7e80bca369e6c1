"""The published studies that `fdrx reproduce` runs. Private: use the command."""

from collections.abc import Callable, Iterator

from . import chi2008, farcomeni2007, macdonald2019, storey2004, zeisel2011
from .checks import Check, Runner

STUDIES: dict[str, Callable[[Runner], Iterator[Check]]] = {
    "storey2004": storey2004.checks,
    "farcomeni2007": farcomeni2007.checks,
    "chi2008": chi2008.checks,
    "zeisel2011": zeisel2011.checks,
    "macdonald2019": macdonald2019.checks,
}
