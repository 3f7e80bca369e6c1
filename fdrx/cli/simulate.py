"""Run a simulation study; with no arguments, compare BH, Storey and the oracle."""

import argparse
import sys
from typing import Any

from fdrx_backends import NAMES

from ..simulation import simulate
from . import results, study_file

_DEFAULTS: dict[str, Any] = {"methods": ["bh", "storey", "oracle"], "alpha": 0.05}
_DEFAULT_MODEL = {"name": "gaussian", "m": 1000, "pi0": 0.8}
_MODEL_FLAGS = ("name", "m", "pi0", "effect", "n", "sides", "dependence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", metavar="STUDY.toml", help="a study file; flags override it"
    )
    model = parser.add_argument_group("model (several values make a grid)").add_argument
    model("--model", dest="name", choices=study_file.MODELS, help="default: gaussian")
    model("--m", type=int, nargs="+", help="the number of tests; default: 1000")
    model("--pi0", type=float, nargs="+", help="the share of true nulls; default: 0.8")
    model("--effect", type=float, nargs="+", help="the size of an effect; default: the model's")
    model("--n", type=int, nargs="+", help="the samples of ttest, or trials of binomial and fisher")
    model("--sides", type=int, choices=(1, 2), help="default: the model's")
    model(
        "--rho",
        dest="dependence",
        metavar="RHO",
        type=_equicorrelated,
        nargs="+",
        help="the correlation of every pair",
    )
    study = parser.add_argument_group("study").add_argument
    study("--methods", nargs="+", metavar="NAME", help="default: bh storey oracle")
    study("--alpha", type=float, nargs="+", help="default: 0.05")
    study("--replicates", type=int, help="default: 10000")
    study("--target-se", type=float, help="stop once every FDR has this standard error")
    study("--fdp", type=float, help="the proportion that FDX is about; default: 0.1")
    study("--seed", type=int, help="default: 0")
    study("--backend", choices=NAMES, help="default: numpy")
    study("--dtype", choices=("float32", "float64"), help="default: the backend's own")
    study("--checkpoint", metavar="FILE", help="save progress here, and go on from it")
    study("--baseline", metavar="METHOD", help="report paired differences from this method")
    study("--first-replicate", type=int, help="start here, as one part for `fdrx merge`")
    study("--keep", action="store_true", default=None, help="save each replicate's results too")
    results.add_arguments(parser)


def _equicorrelated(rho: str) -> dict[str, Any]:
    try:
        return {"name": "equicorrelated", "rho": float(rho)}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{rho!r} is not a number") from None


def run(arguments: argparse.Namespace) -> int:
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    if "methods" in flags:
        flags["methods"] = [name for item in flags["methods"] for name in item.split(",") if name]
    written: dict[str, Any] = (
        study_file.read(arguments.study) if arguments.study else {"model": [_DEFAULT_MODEL]}
    )
    study = _DEFAULTS | written | {name: flags[name] for name in study_file.KEYS if name in flags}
    overrides = {name: flags[name] for name in _MODEL_FLAGS if name in flags}
    models = study_file.build_models([table | overrides for table in study.pop("model")])
    methods = study_file.build_methods(study.pop("methods"))
    if arguments.outcomes:
        study["keep"] = True
    results.check_targets(arguments, arguments.study, study.get("checkpoint"))
    results.report(simulate(models, methods, progress=sys.stderr.isatty(), **study), arguments)
    return 0
