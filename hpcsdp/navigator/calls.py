"""One evaluation of a navigator, and how accurate it must be."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2

from hpcsdp.cft.model.equations import text
from hpcsdp.display import Summary
from hpcsdp.mp import Real, decimal, real
from hpcsdp.navigator.families import Values

_DIGITS = 40
# A value may be off by this much of the difference that it is needed for.
_SHARE = 0.1
# A sign is sure with an error below this share of the value, which leaves room for that of the blocks.
_SIGN_SHARE = 0.7
# Near the ceiling, the size of a value is so many times its distance from that.
_OUTSET_HEADROOM = 2.5


@dataclass(frozen=True, repr=False)
class Call(Summary):
    """The navigator lies within `error` of `value`. Derivatives are in the parameters that vary.

    The value is −∞ where the point is allowed with no finite value, and NaN after a `failure`.
    """

    point: Values
    value: Real
    error: Real
    gradient: tuple[Real, ...] | None = None
    hessian: tuple[tuple[Real, ...], ...] | None = None
    failure: str = ""
    iterations: int = 0
    seconds: float = 0.0
    solver_seconds: float = 0.0  # in iterations alone
    caveats: tuple[str, ...] = ()
    checked: bool = False  # for a model: whether the value was checked on accurate blocks and all spins
    block_error: float = 0.0  # for a model: how far its blocks can move the value, beyond `error`

    @classmethod
    def unbounded(cls, point: Values) -> Call:
        return cls(point, gmpy2.inf(-1), gmpy2.zero())

    @classmethod
    def failed(cls, point: Values, failure: str) -> Call:
        return cls(point, gmpy2.nan(), gmpy2.zero(), failure=failure)

    @property
    def verdict(self) -> str:
        """What the sign says: allowed, excluded or undecided."""
        error = self.error + self.block_error
        return "allowed" if self.value < -error else "excluded" if self.value > error else "undecided"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {Call.summary(self)}>"

    def summary(self) -> str:
        place = ", ".join(f"{float(value):.12g}" for value in self.point)
        return f"{self.failure or f'{float(self.value):.12g} ({self.verdict})'} at ({place})"

    def to_dict(self) -> dict[str, Any]:
        return self.facts() | {"caveats": list(self.caveats)}

    def facts(self) -> dict[str, Any]:
        """For JSON, with reals as strings and None for a value that is not finite."""
        return {
            "point": [text(value) for value in self.point],
            "value": _written(self.value) if gmpy2.is_finite(self.value) else None,
            "error": decimal(self.error, 3),
            "verdict": self.verdict,
            "gradient": _written(self.gradient),
            **({"hessian": _written(self.hessian)} if self.hessian else {}),
            **({"failure": self.failure} if self.failure else {}),
            **({"caveats": list(self.caveats)} if self.caveats else {}),
            **({"checked": True} if self.checked else {}),
            **({"blockError": repr(self.block_error)} if self.block_error else {}),
            "iterations": self.iterations,
            "seconds": round(self.seconds, 3),
            "solver_seconds": round(self.solver_seconds, 3),
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> Call:
        point, failure = tuple(map(Fraction, facts["point"])), str(facts.get("failure", ""))
        costs = int(facts["iterations"]), float(facts["seconds"]), float(facts["solver_seconds"])
        caveats = tuple(facts.get("caveats", ()))
        if facts["value"] is None:
            return cls(
                point,
                gmpy2.nan() if failure else gmpy2.inf(-1),
                gmpy2.zero(),
                None,
                None,
                failure,
                *costs,
                caveats,
            )
        numbers = (_read(facts.get(key)) for key in ("value", "error", "gradient", "hessian"))
        value, error, gradient, hessian = numbers
        checks = bool(facts.get("checked")), float(facts.get("blockError", 0))
        return cls(point, value, error, gradient, hessian, failure, *costs, caveats, *checks)


def _written(numbers: Any) -> Any:
    if isinstance(numbers, tuple):
        return [_written(number) for number in numbers]
    return None if numbers is None else decimal(numbers, _DIGITS)


def _read(texts: Any) -> Any:
    if isinstance(texts, list):
        return tuple(map(_read, texts))
    return None if texts is None else real(texts, 128)


@dataclass(frozen=True)
class Accuracy:
    """A search compares the value with `reference`, from which it expects it to differ by `change`.

    A solution that stops early is that of a slightly smoothed navigator, whose gradient serves as well. With
    `prove`, a negative value counts only from a primal feasible point, and with `functional` any
    value only from a dual feasible one. With `roughly`, any error below that will do, whatever the sign.
    """

    reference: float | None = None
    change: float = 0.0
    ceiling: float = math.inf
    prove: bool = False
    functional: bool = False
    roughly: float = 0.0

    def allows(
        self, value: float, error: float, is_primal_feasible: bool, has_functional: bool = True
    ) -> bool:
        if self.prove and value < 0 and not is_primal_feasible:
            return False
        if self.functional and not has_functional:
            return False
        return error <= max(self.roughly, self.needed(value))

    def needed(self, value: float) -> float:
        """The largest error of a value that will do."""
        size = (
            (self.change or abs(value))
            if self.reference is None
            else max(self.change, abs(value - self.reference))
        )
        # The sign must be sure too, and the distance from the ceiling, which a search divides by.
        return min(_SHARE * min(size, abs(self.ceiling - value)), abs(value) / 4)


@dataclass(frozen=True)
class Sign(Accuracy):
    """Only the sign is wanted. A rough functional is further from 0, and so fails at fewer omitted spins."""

    def needed(self, value: float) -> float:
        return _SIGN_SHARE * abs(value)


@dataclass(frozen=True)
class Outset(Accuracy):
    """Where a dive can take over: the error is small, and the iterate has grown to the size of the solution.

    Until then only the solver's embedding makes good progress. A functional shows that it has. But that can
    come late, so an error below a `share` of the value, or of the `scale` of values, will do too.
    """

    scale: float = 0.0
    share: float = 0.02

    def allows(
        self, value: float, error: float, is_primal_feasible: bool, has_functional: bool = True
    ) -> bool:
        size = min(max(abs(value), self.scale), _OUTSET_HEADROOM * abs(self.ceiling - value))
        return error <= size * (1 if has_functional else self.share)
