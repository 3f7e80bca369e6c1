"""Finding the columns that tell several rows of one test apart, such as MAST's `component`."""

import re
from collections.abc import Sequence

from . import numbers
from .missing import Missing
from .records import clean

# As SPSS, SAS and MAST label the forms of a test.
_LABEL = re.compile(
    r"equal variances (not )?assumed|satterthwaite|sphericity assumed|greenhouse.geisser|"
    r"pillai.s trace|wilks.+lambda|pearson chi.square|hurdle"
)
# These may as well say which one test was chosen for a row.
_NAME = re.compile(r"(test|component|method|model|variances?)(.?(type|name))?")
_CHOICE = re.compile(r"(student|welch)(.s)?( t)?")
_COMPONENTS = {"C", "D", "H", "S", "logFC"}
_MOST_COLUMNS = 3


def columns_of_forms(
    names: Sequence[str], body: list[list[str]], missing: Missing
) -> tuple[int, ...]:
    """Judged by the names and the first rows."""

    def labels(j: int) -> set[str]:
        return {clean(row[j]) for row in body if j < len(row)}

    def is_known(j: int, name: str) -> bool:
        # PLINK and REGENIE list other tests than the main one, such as those of the covariates.
        if name == "TEST" or (name.casefold() == "component" and labels(j) <= _COMPONENTS):
            return True
        return any(_LABEL.fullmatch(x.casefold()) for x in labels(j))

    def is_possible(j: int, name: str) -> bool:
        is_named = bool(_NAME.fullmatch(name.casefold()))
        return is_named or any(_CHOICE.fullmatch(x.casefold()) for x in labels(j))

    known = [j for j, name in enumerate(names) if is_known(j, clean(name))]
    possible = [j for j, name in enumerate(names) if is_possible(j, clean(name))]
    repeating = [j for j in possible[:_MOST_COLUMNS] if _differ_only_in(j, body, missing)]
    return tuple(dict.fromkeys(known + repeating))[:_MOST_COLUMNS]


def _differ_only_in(j: int, rows: list[list[str]], missing: Missing) -> bool:
    """Whether two rows have the same words in every column but this.

    A row with no words has those of the row above, as under a merged cell.
    """
    seen: dict[tuple[str, ...], str] = {}
    words: tuple[str, ...] = ()
    for row in (row for row in rows if j < len(row)):
        others = (cell for k, cell in enumerate(row) if k != j and cell not in missing)
        words = tuple(x for x in others if x.strip("*") and not numbers.is_value(x)) or words
        if words and seen.setdefault(words, row[j]) != row[j]:
            return True
    return False
