"""The outputs of well-known programs, which need no flag."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .records import readable


class Known(NamedTuple):
    program: str
    #: Columns that it always has, beside that of the p-values.
    signs: tuple[str, ...]
    column: str
    scale: str = "p"
    #: A column, and its value in the rows that are tests.
    tests: tuple[str, str] | None = None


# Of two that fit, the first counts.
KNOWN = (
    Known("SAIGE", ("p.value.NA", "Allele2"), "p.value"),
    Known("METAL", ("MarkerName", "Direction"), "P-value"),
    Known("METAL", ("MarkerName", "Direction"), "log(P)", "log10"),
    Known("BOLT-LMM", ("ALLELE1", "ALLELE0"), "P_BOLT_LMM"),
    Known("BOLT-LMM", ("ALLELE1", "ALLELE0"), "P_BOLT_LMM_INF"),
    Known("BOLT-LMM", ("ALLELE1", "ALLELE0"), "P_LINREG"),
    Known("Enrichr", ("Term", "Old P-value"), "P-value"),
    # Its column "P-value" is cut to a power of ten.
    Known("HOMER", ("Motif Name", "Consensus"), "Log P-value", "ln"),
    Known("GWAS-SSF", ("base_pair_location", "effect_allele"), "p_value"),
    Known("GWAS-SSF", ("base_pair_location", "effect_allele"), "neg_log_10_p_value", "neglog10"),
    # The other rows have a p-value of 1 in place of none.
    Known("Cuffdiff", ("test_id", "test_stat"), "p_value", tests=("status", "OK")),
    # Their nominal p-value is the best of many. The other allows for that choice.
    Known("the eQTL Catalogue", ("pvalue", "p_perm"), "p_beta"),
    Known("QTLtools", ("nom_pval",), "adj_beta_pval"),
    Known("tensorQTL", ("pval_nominal",), "pval_beta"),
    *(Known("GCTA-COJO", ("p" + gc,), x + gc) for x in ("pC", "pJ") for gc in ("", "_GC")),
    Known("FUSION", ("TWAS.Z", "MODELCV.PV"), "TWAS.P"),
)


def recognise(names: Sequence[str]) -> Known | None:
    """The layout that the names are of, with its column as the table spells it."""
    present = [_dotted(readable(name)) for name in names]
    for known in KNOWN:
        needed = (*known.signs, known.column, *(known.tests or ())[:1])
        if all(present.count(_dotted(name)) == 1 for name in needed):
            return known._replace(column=readable(names[present.index(_dotted(known.column))]))
    return None


def _dotted(name: str) -> str:
    """As R writes a name that it has read."""
    return re.sub(r"\W", ".", name)
