"""What a column's name says that it holds."""

import re
from enum import Enum, auto

from .records import readable


class Kind(Enum):
    #: One of the usual names of a raw p-value.
    USUAL = auto()
    #: A longer name with "p-value" in it.
    QUALIFIED = auto()
    #: A logarithm of a p-value.
    LOGARITHM = auto()
    #: A name with a lone "p" in it, which is too little to go by.
    POSSIBLE = auto()
    ADJUSTED = auto()


_RAW = "raw|nominal|nom|unadjusted|unadj|uncorrected|uncorr|unc"
_USUAL = re.compile(
    rf"({_RAW})?p(val(ue)?s?|wert|valeur|valor)?({_RAW})?|valeurp|valorp"
    r"|pr(ob)?(t|z|f|chi|chisq)|p(t|z)|p(wald|lrt|score|boltlmm|boltlmminf)|unadj"
)
_ADJUSTED_WORD = re.compile(
    r"p?(adj|fdr|lfdr|bonf|holm|sidak|hochberg|hommel|benjamini|fwe|correct).*|.*(fdr|adj|adjusted)p?"
    r"|q|q?qval(ue)?s?|p?bh|pby|p?corr"
)
_LOG = re.compile(r"(neg|minus|m|n)?(log|ln)(10|2)?(p|pval(ue)?s?)?|p(val(ue)?)?m?log(10)?")


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", readable(name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def kind_of(name: str) -> Kind | None:
    # Both ways of splitting, since "pVal" is two words and "pVALUE" or "PvAlUe" is one.
    words = _words(name.casefold())
    joined, pieces = "".join(words), [*words, *_words(name)]
    if _USUAL.fullmatch(joined) and (
        joined not in ("pt", "pz", "prt", "prf", "prz") or ">" in name
    ):
        return Kind.USUAL
    has_p = "pval" in joined or "p" in pieces or any(_LOG.fullmatch(w) and "p" in w for w in words)
    is_raw = re.search("unadj|uncorr|nonadj|notadj", joined)
    if not is_raw and (
        any(map(_ADJUSTED_WORD.fullmatch, pieces))
        or re.search("adjp|p(val(ue)?)?adj", joined)
        or (has_p and words[-1] == "by")
    ):
        return Kind.ADJUSTED
    if not has_p:
        return None
    if any(map(_LOG.fullmatch, pieces)):
        return Kind.LOGARITHM if "pval" in joined or _LOG.fullmatch(joined) else Kind.POSSIBLE
    return (
        Kind.QUALIFIED
        if re.search(r"pval(ue)?s?(?![a-z])", " ".join(words).replace("p val", "pval"))
        or joined.endswith(("pval", "pvalue"))
        else Kind.POSSIBLE
    )


def scale_of(name: str) -> str | None:
    """The scale of a column of p-values, or None if its name leaves that open.

    LOG10P means −log10 p in REGENIE and PLINK, and so does Perseus's "-Log".
    """
    words = [*_words(name.casefold()), *_words(name)]
    if not any(map(_LOG.fullmatch, words)) or re.search("rank|fc|fold|ratio|istic", "".join(words)):
        return "p"
    joined = "".join(_words(name))
    if "log10" in joined:
        return "neglog10"
    negated = readable(name).startswith(("-", "−", "–")) or re.search("(neg|minus|m)log", joined)
    return "neglog10" if negated and "log" in joined and "log2" not in joined else None
