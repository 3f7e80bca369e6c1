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


# These patterns match a name in lower case with nothing but its letters and digits, or its words.
_RAW = "raw|nominal|nom|unadjusted|unadj|uncorrected|uncorr|unc"
_P = "p(val(ue)?s?|wert|valeur|valor)?"
_USUAL = re.compile(rf"({_RAW})?{_P}({_RAW})?|valeurp|valorp|unadj|p(wald|lrt|score|boltlmm(inf)?)")
_NOT_ADJUSTED = re.compile("(un|non|not)(adj|corr)")
_ADJUSTED = re.compile(rf"(adj|adjusted|fdr|corrected){_P}|{_P}(adj|fdr|bonf)")
_ADJUSTED_WORD = re.compile(
    r"p?(adj|fdr|lfdr|bonf|holm|sidak|hochberg|hommel|benjamini|fwe|correct).*|q|qval(ue)?s?|p?bh|p?corr"
)
_LOG_WORD = re.compile(rf"(neg|negative|minus|m|n)?(log|ln)(10|2)?({_P})?|{_P}m?log(10)?")
_NO_LOG_OF_P = re.compile("rank|fc|fold|ratio")  # As in "log-rank p-value".
_DECIMAL_BY_CUSTOM = re.compile(r"[-−–] *log[ _]|pvalue_mlog", re.IGNORECASE)
# R's and SAS's way: Pr(>|t|), Pr > ChiSq; and statsmodels's: P>|z|.
_TAIL = re.compile(r"(p|pr|prob) *\(? *>", re.IGNORECASE)


def same_name(name: str, wanted: str) -> bool:
    """Whether two names differ only in letter case, spaces or a leading #."""
    first, second = (readable(x).lstrip("#").casefold().split() for x in (name, wanted))
    return first == second


def _words(name: str) -> tuple[str, list[str]]:
    """The name run together, and its words: both as written, and split where its case changes."""
    text = readable(name)
    plain = re.findall(r"[^\W_]+", text.casefold())
    camel = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())
    return "".join(plain), plain + camel


def _is_logarithm(joined: str, words: list[str]) -> bool:
    return any(map(_LOG_WORD.fullmatch, words)) and not _NO_LOG_OF_P.search(
        joined.replace("mlog", "")
    )


def kind_of(name: str) -> Kind | None:
    joined, words = _words(name)
    if _USUAL.fullmatch(joined) or _TAIL.match(readable(name)):
        return Kind.USUAL
    if not _NOT_ADJUSTED.search(joined) and (
        _ADJUSTED.search(joined)
        or any(map(_ADJUSTED_WORD.fullmatch, words))
        or re.fullmatch(f"{_P}by|by{_P}", joined)
    ):
        return Kind.ADJUSTED
    says_p_value = re.search(r"\bp ?val(ue)?s?\d*\b", " ".join(words)) or joined.endswith("pvalue")
    if _is_logarithm(joined, words) and (
        says_p_value or ("p" in joined and _LOG_WORD.fullmatch(joined))
    ):
        return Kind.LOGARITHM
    if says_p_value:
        return Kind.QUALIFIED
    return Kind.POSSIBLE if "p" in words else None


def scale_of(name: str) -> str | None:
    """The scale of a column of p-values, or None if its name leaves that open.

    LOG10P means −log10 p in REGENIE and PLINK, and so do Perseus's "-Log" and the GWAS
    Catalog's "Pvalue_mlog".
    """
    joined, words = _words(name)
    if not _is_logarithm(joined, words):
        return "p"
    return "neglog10" if "log10" in joined or _DECIMAL_BY_CUSTOM.match(readable(name)) else None
