"""What a column's name says that it holds."""

import re
from enum import Enum, auto
from functools import lru_cache

from .records import readable


class Kind(Enum):
    #: One of the usual names of a raw p-value.
    USUAL = auto()
    #: A longer name with "p-value" in it.
    QUALIFIED = auto()
    #: A logarithm of a p-value.
    LOGARITHM = auto()
    #: An odd name, with a lone "p" or "sig" in it. The values must bear it out.
    POSSIBLE = auto()
    ADJUSTED = auto()
    #: The p-value of a side test, such as Hardy–Weinberg's or Levene's.
    CHECK = auto()


# These patterns match a name in lower case with nothing but its letters and digits, or its words.
_RAW = "raw|nominal|nom|unadjusted|unadj|uncorrected|uncorr|unc"
_P = "p(val(ue)?s?|wert|valeur|valor)?"
_USUAL = re.compile(rf"({_RAW})?{_P}({_RAW})?|valeurp|valorp|unadj|p(wald|lrt|score|boltlmm(inf)?)")
_NOT_ADJUSTED = re.compile("(un|non|not)(adj|corr)|adj(emp|beta)pval")
_ADJUSTED = re.compile(rf"(adj|adjusted|fdr|corrected){_P}|{_P}(adj|fdr|bonf)")
_ADJUSTED_WORD = re.compile(
    r"p?(adj|fdr|lfdr|bonf|holm|sidak|hochberg|hommel|benjamini|fwe|correct).*|q|qval(ue)?s?|p?bh|p?corr"
)
_LOG_WORD = re.compile(rf"(neg|negative|minus|m|n)?(log|ln)(10|2)?({_P})?|{_P}m?log(10)?")
# As in "log-rank p-value".
_NO_LOG_OF_P = re.compile(r"\b(log|ln)(10|2)? ?(rank|fc|fold|ratio|odds|or\b)")
_LOG = r"(neg|negative|minus|m|n)? ?(log|ln) ?(10|2)?"
_LOG_OF_P = re.compile(rf"\b{_LOG} ?(of )?{_P}\b|\b{_P} ?{_LOG}$|\bp value {_LOG}$")
_CHECKS = "hwe?|het|heterogeneity|miss|missingness|levenes?|bartlett|shapiro|normality|srm"
_CHECK_WORD = re.compile(rf"({_P})?({_CHECKS})({_P})?")
# Columns of numbers that come first in R's tables.
_STATISTIC = re.compile(
    r"log.*|l?fc|lfc.*|.*mean.*|ave.*|est(imate)?|coef.*|beta|stat.*|[tzfn]|df|es"
)
_LONGEST_NAME = 300
# R puts an X before a leading sign, and makes dots of signs. Perseus puts a column's type in front.
_PREFIX = re.compile(r"^(X\.|N: |N\.\.)(?=\W*(?i:log))")
_DECIMAL_BY_CUSTOM = re.compile(
    r"(\w: *)?[-−–] *log[ _]|(x|n\.\.)\.log\.(?!\.)|pvalue_mlog|"
    r"([nx][._]+)?log[._](student|welch|anova|t.test)",
    re.IGNORECASE,
)
# R's and SAS's way: Pr(>|t|), Pr > ChiSq; and statsmodels's: P>|z|.
_TAIL = re.compile(r"(p|pr|prob) *\(? *>", re.IGNORECASE)
# What is left of that without its signs: Pr..Chisq., pr_z, ProbF.
_BARE_TAIL = re.compile(r"\b(pr |prob ?)(gt )?([tzf]|chi ?(2|sq|square)?)\b")
# fastGWA's, S-PrediXcan's and S-MultiXcan's p-values beside the main one.
_VARIANT = re.compile(r"nospa|predperf|^pi(best|worst)$")


def same_name(name: str, wanted: str) -> bool:
    """Whether two names differ only in letter case, spaces or a leading #."""
    first, second = (readable(x).lstrip("#").casefold().split() for x in (name, wanted))
    return first == second


def _words(name: str) -> tuple[str, list[str]]:
    """The name run together, and its words: both as written, and split where its case changes."""
    text = _PREFIX.sub("", readable(name))
    plain = re.findall(r"[^\W_]+", text.casefold())
    camel = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())
    return "".join(plain), plain + camel


def _is_logarithm(words: list[str]) -> bool:
    return any(map(_LOG_WORD.fullmatch, words)) and not _NO_LOG_OF_P.search(" ".join(words))


def is_statistic(name: str) -> bool:
    """Whether a column of this name surely holds numbers."""
    return kind_of(name) is not None or bool(_STATISTIC.fullmatch(_words(name)[0]))


def is_variant(name: str) -> bool:
    """Whether a column of p-values is known to be second to another."""
    return bool(_VARIANT.search(_words(name)[0]))


@lru_cache(1 << 16)
def kind_of(name: str) -> Kind | None:
    if len(name) > _LONGEST_NAME or not name.strip("0123456789.,eE+- "):
        return None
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
    is_tail = _BARE_TAIL.search(" ".join(words))
    says_p_value = says_p_value or bool(is_tail and re.search(r"\.\.|>", name))
    says_p = says_p_value or is_tail or not {"p", "pv", "sig"}.isdisjoint(words)
    if says_p and any(map(_CHECK_WORD.fullmatch, words)):
        return Kind.CHECK
    glued = any("p" in x and _LOG_WORD.fullmatch(x) for x in (joined, *words))
    if _is_logarithm(words) and (says_p_value or glued):
        return Kind.LOGARITHM
    return Kind.QUALIFIED if says_p_value else Kind.POSSIBLE if says_p else None


def scale_of(name: str) -> str | None:
    """The scale of a column of p-values, or None if its name leaves that open.

    LOG10P means −log10 p in REGENIE and PLINK, and so do Perseus's "-Log" and the GWAS
    Catalog's "Pvalue_mlog".
    """
    joined, words = _words(name)
    if not _is_logarithm(words):
        return "p"
    if _DECIMAL_BY_CUSTOM.match(readable(name)):
        return "neglog10"
    # In "pvalue_log10_CRP" the logarithm may be of the trait.
    of_p = _LOG_OF_P.search(" ".join(re.findall(r"[^\W_]+", readable(name).casefold())))
    return "neglog10" if of_p and "log10" in joined else None
