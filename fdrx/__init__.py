"""False discovery rates, q-values, permutation tests and simulation, in batches, on any array."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from fdrx_backends import Array
from fdrx_backends.trees import register_nodes as _register_nodes

from . import methods, models, pi0
from ._api.counts import ExactTest, binomial_test, fisher_test
from ._api.empirical import empirical_pvalues
from ._api.empirical_null import EmpiricalNull, empirical_null
from ._api.evidence import competition_qvalue, e_bh
from ._api.hierarchical import HierarchicalDiscoveries, hierarchical_fdr
from ._api.local import local_fdr
from ._api.moderated import ModeratedResult, moderated_t
from ._api.nulls import Pi0Curve, Pi0Estimate, estimate_pi0, pi0_curve
from ._api.online import online_levels
from ._api.permutation import max_t, permutation_test
from ._api.permutation_bounds import PermutationBounds, permutation_bounds
from ._api.post_hoc import TrueDiscoveries, true_discoveries
from ._api.qvalues import QValues, qvalue
from ._api.resampling import BootstrapResult, bootstrap
from ._api.switches import set_host_callbacks, set_threads
from ._api.testing import Discoveries, adjust, reject
from ._api.thresholds import FdpInterval, estimate_fdr, fdp_interval
from ._engine.family import Family
from ._engine.faults import FallbackWarning, GuessWarning, MisfitWarning, SingleTestWarning
from ._inputs.marked import per_family, per_test, shared
from ._options import SHARED as _SHARED
from ._permutation.result import PermutationResult
from ._permutation.statistic import Design, Statistic
from ._questions.audit import audit
from ._questions.report import Audit
from ._questions.size import SampleSize, sample_size
from ._util.docstrings import complete as _complete
from ._version import __version__
from .simulation import Study, simulate

if TYPE_CHECKING:
    from . import plot, theory

__all__ = [
    "Array", "Audit", "BootstrapResult", "Design", "Discoveries", "EmpiricalNull", "ExactTest",
    "FallbackWarning", "Family", "FdpInterval", "GuessWarning", "HierarchicalDiscoveries",
    "MisfitWarning", "ModeratedResult", "PermutationBounds", "PermutationResult", "Pi0Curve",
    "Pi0Estimate", "QValues", "SampleSize", "SingleTestWarning", "Statistic", "Study",
    "TrueDiscoveries", "__version__", "adjust", "audit", "binomial_test", "bootstrap",
    "competition_qvalue", "e_bh", "empirical_null", "empirical_pvalues", "estimate_fdr",
    "estimate_pi0", "fdp_interval", "fisher_test", "hierarchical_fdr", "local_fdr", "max_t",
    "methods", "models", "moderated_t", "online_levels", "per_family", "per_test",
    "permutation_bounds", "permutation_test", "pi0", "pi0_curve", "plot", "qvalue", "reject",
    "sample_size", "set_host_callbacks", "set_threads", "shared", "simulate", "theory",
    "true_discoveries",
]  # fmt: skip

_complete(map(globals().get, __all__), _SHARED)
_register_nodes()


def __getattr__(name: str) -> Any:
    """`plot` and `theory` load on first use, to keep `import fdrx` quick."""
    if name in ("plot", "theory"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
