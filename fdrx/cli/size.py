"""Find how many samples give t-tests a power, at a false discovery rate."""

import argparse
import math
from dataclasses import replace

from .. import plot
from .._inputs import settings
from .._questions.size import SampleSize, sample_size
from .._util import text
from ..models import CorrelatedTTest, ModeratedTTest, TTest
from . import figures, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--m", type=int, required=True, help="the number of tests, such as genes")
    add("--pi0", type=float, required=True, help="the share of them that have no effect")
    add("--effect", type=float, required=True, help="in standard deviations: Cohen's d")
    add("--groups", type=int, choices=(1, 2), default=2, help="1 also serves pairs; default: 2")
    add("--ratio", type=float, default=1.0, help="the second group's size over the first's")
    add("--prior-df", type=float, help="use the moderated t, with this d0 for the variances")
    add("--sides", type=int, choices=(1, 2), default=2, help="default: 2")
    add("--rho", type=float, default=0.0, help="the correlation of every pair; default: 0")
    add("--power", type=float, default=0.8, help="the share of effects to find; default: 0.8")
    add("--assurance", type=float, help="the share of experiments that must reach the power")
    add("--method", default="bh", help="as in 'fdrx audit'; default: bh")
    add("--alpha", type=float, default=0.05, help="default: 0.05")
    add("--max-n", type=int, help="how far to search")
    add("--replicates", type=int, help="the most for one n; default: by the number of tests")
    running.add_arguments(parser)
    figures.add_argument(parser, "power against n")


def run(arguments: argparse.Namespace) -> int:
    figures.check_targets(arguments.plot)
    model = _model(arguments)
    result = sample_size(
        lambda n: replace(model, n=_sizes(n, arguments.ratio)), arguments.power,
        running.method_named(arguments.method),
        arguments.alpha, assurance=arguments.assurance, max_n=arguments.max_n,
        replicates=arguments.replicates, **running.options(arguments),
    )  # fmt: skip
    print("\n".join(map(text.printable, _lines(result, arguments))))
    if arguments.plot:
        with figures.panels(arguments.plot, 1, 1) as (ax,):
            plot.sample_size(result, ax=ax)
            where = " in each group" if arguments.ratio == 1 else " in the first group"
            ax.set_xlabel("samples" + where * (arguments.groups == 2))
    return 0


def _model(arguments: argparse.Namespace) -> TTest:
    design = arguments.m, arguments.pi0, arguments.effect, 2, arguments.groups, arguments.sides
    if settings.number("--ratio", arguments.ratio, 0.001, 1000, "[]") != 1 and design[4] == 1:
        raise ValueError("--ratio is for two groups")
    if arguments.prior_df is None:
        return CorrelatedTTest(*design, rho=arguments.rho) if arguments.rho else TTest(*design)
    if arguments.rho:
        raise ValueError("--prior-df is for independent features, so it cannot go with --rho")
    return ModeratedTTest(*design, prior_df=arguments.prior_df)


def _sizes(n: int, ratio: float) -> int | tuple[int, int]:
    return n if ratio == 1 else (n, max(math.ceil(round(n * ratio, 9)), 2))


def _lines(result: SampleSize, arguments: argparse.Namespace) -> list[str]:
    n, (low, high) = result.n, result.n_range
    where = f"each of two groups, {2 * n:,} in all" if arguments.groups == 2 else "one group"
    if isinstance(sizes := _sizes(n, arguments.ratio), tuple):
        where = f"the first group and {sizes[1]:,} in the second, {sum(sizes):,} in all"
    lines = [
        f"n = {n:,} samples in {where}",
        f"Mean power: {result.power:.3f} (standard error {result.power_se:.1g})",
        f"Experiments that reach a power of {result.target:g}: {result.assurance:.0%}",
        f"Actual FDR: {result.fdr:.3f}, with {arguments.method} at {arguments.alpha:g}",
    ]
    if low < high:
        lines.append(f"The simulation could not tell {low:,} to {high:,} apart; raise --replicates")
    return lines
