"""Bisection on a rate that rises with n, and is known only by simulation."""

import bisect
import math
from collections.abc import Callable

from .._engine import faults
from ..models import Model, vary
from ..simulation import Study
from ..simulation._rounds import Rounds
from ..simulation._tally import Tally

#: An n is told from the target at so many standard errors, which allows for a few looks.
_CLEAR = 3.5
_LARGEST_N = 1_000_000
#: The p-values that an n starts with, and by default the most that it gets.
_FIRST_VALUES, _MOST_VALUES = 100_000, 20_000_000
#: Points for a plot of the power, as shares of the answer.
_AROUND = (0.2, 0.4, 0.6, 0.8, 1.2, 1.4, 1.7)


class Search:
    """Finds the least n at which the `rate`, "power" or "assurance", reaches the target."""

    def __init__(
        self,
        rounds: Rounds,
        factory: Callable[[int], Model],
        rate: str,
        target: float,
        most: int | None,
    ) -> None:
        self._rounds, self._factory, self._rate = rounds, factory, rate
        self._target, self._most = target, most
        self._models: dict[int, Model] = {}

    def least(self, min_n: int, max_n: int | None) -> tuple[int, tuple[int, int]]:
        """The answer, and the range of those that cannot be told from it."""
        floor, ceiling = min_n - 1, self._ceiling(min_n, max_n)
        below = max((n for n in self._models if n < ceiling and self._side(n) < 0), default=floor)
        n = bisect.bisect_left(range(ceiling), True, lo=below + 1, key=self._reaches)
        self._side(n, at_least=1000)  # Run enough replicates to report the FDR at the answer.
        low, high = self._nearest_clear(n, below, -1) + 1, self._nearest_clear(n, ceiling, 1)
        if self._side(high) <= 0:
            faults.warn(
                f"the search ended at n = {high:,}, which is not surely enough, so the answer may "
                "lie above n_range. Raise max_n, or replicates"
            )
        for other in sorted({round(share * n) for share in _AROUND} - self._models.keys()):
            if min_n <= other <= (max_n or other) and self._accepts(other):
                self._run(other)
        return n, (low, high)

    def tally(self, n: int) -> Tally:
        return self._rounds.tallies[_label(n)]

    def study(self) -> Study:
        return self._rounds.study([_label(n) for n in sorted(self._models)])

    def _ceiling(self, min_n: int, max_n: int | None) -> int:
        """An n that is enough, found by doubling."""
        n, largest = min_n, max_n or max(_LARGEST_N, min_n)
        while self._side(n) <= 0:
            if n == largest:
                if self._reaches(n):
                    break
                raise self._out_of_reach(f"up to {n:,}")
            if max_n is None and self._has_levelled_off(n):
                raise self._out_of_reach(f"up to {n:,}, where it has levelled off")
            n = min(2 * n, largest)
            try:
                self._model(n)
            except ValueError as error:
                raise self._out_of_reach(f"before the model refused {n:,} ({error})") from error
        return n

    def _has_levelled_off(self, n: int) -> bool:
        """Whether the power is well above 0, but has barely risen since a 16th of n."""
        if n < 256 or n // 16 not in self._models:
            return False
        now, before = (self._estimate(x, "power")[0] for x in (n, n // 16))
        is_far = self._estimate(n, self._rate)[0] < self._target - 0.1
        return is_far and before > 0.1 and now - before < 0.01

    def _out_of_reach(self, where: str) -> ValueError:
        best = max(
            self._models, key=lambda n: [self._estimate(n, x)[0] for x in (self._rate, "power")]
        )
        assured = f", with an assurance of {self._estimate(best, 'assurance')[0]:.3f}"
        return ValueError(
            f"no n reaches the {self._rate} {self._target:g} {where}. The best power seen is "
            f"{self._estimate(best, 'power')[0]:.3f}, at n = {best:,}"
            f"{assured * (self._rate == 'assurance')}; max_n sets how far to search"
        )

    def _nearest_clear(self, n: int, far: int, side: int) -> int:
        """A size near `n` that is surely on this side of the target, or else `far`."""
        near = n - 1 if side > 0 else n
        clear = (x for x in list(self._models) if (x - near) * side > 0 and self._side(x) == side)
        far = min(clear, key=lambda x: abs(x - n), default=far)
        # A rough end will do, and each step here costs the most replicates.
        while abs(far - near) > max(1, abs(near - n)):
            middle = (far + near) // 2
            near, far = (near, middle) if self._side(middle) == side else (middle, far)
        return far

    def _reaches(self, n: int) -> bool:
        self._side(n)
        return self._estimate(n, self._rate)[0] >= self._target

    def _side(self, n: int, at_least: int = 0) -> int:
        """1 if n is surely enough, −1 if surely not, and 0 if its replicates ran out."""
        if not self._rounds.done(_label(n)):
            self._run(n)
        while True:
            done, (mean, error) = self._rounds.done(_label(n)), self._estimate(n, self._rate)
            # A short run may not yet have seen a rare outcome.
            side = (mean - self._target) / math.hypot(error, 1 / done)
            is_clear, is_spent = abs(side) >= _CLEAR, done >= self._limit(n)
            if is_spent or (is_clear and done >= at_least):
                return int(math.copysign(is_clear, side))
            self._run(n)

    def _estimate(self, n: int, rate: str) -> tuple[float, float]:
        tally = self.tally(n)
        mean, error = tally.moments(0, rate).estimate()
        if math.isnan(mean):
            cause = "the method always fails" if tally.failures[0] else "the model has no effects"
            raise ValueError(f"there is no power to measure at n = {n}: {cause}")
        return mean, 1.0 if math.isnan(error) else error

    def _run(self, n: int) -> None:
        """Give n its first replicates, or three times as many as it has."""
        model, done = self._model(n), self._rounds.done(_label(n))
        stop = 3 * done or min(max(_FIRST_VALUES // model.m, 50), 1000)
        self._rounds.advance({_label(n): model}, min(stop, self._limit(n)), f"Trying n = {n:,}")

    def _accepts(self, n: int) -> bool:
        try:
            self._model(n)
        except ValueError:
            return False
        return True

    def _limit(self, n: int) -> int:
        return self._most or min(max(_MOST_VALUES // self._model(n).m, 1000), 100_000)

    def _model(self, n: int) -> Model:
        def model(n: int) -> Model:
            return self._factory(n)

        if n not in self._models:
            (self._models[n],) = vary(model, n=n)
        return self._models[n]


def _label(n: int) -> str:
    return f"model(n={n})"
