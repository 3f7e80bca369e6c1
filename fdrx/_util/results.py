"""Results that unpack as tuples, and have further attributes."""

from typing import Any, Self


class WithAttributes:
    """Put it before a named tuple among the bases, so that `_replace` keeps the attributes."""

    def _replace(self, /, **changes: Any) -> Self:
        changed: Self = super()._replace(**changes)  # type: ignore[misc]
        vars(changed).update(vars(self))
        return changed
