"""The poles and spins of the problem that is solved in place of the real one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Resolution:
    """By the name of each sector: its spins, and how many interpolated poles each of those has."""

    spins: Mapping[str, tuple[int, ...]]
    poles: Mapping[str, Mapping[int, int]] | None = None  # None for the truncation's folded poles
    limits: frozenset[tuple[str, str]] = frozenset()  # the sector and kind of each limit of infinite spin
    level: int = 0  # of the reference blocks
    highest: int | None = None  # an order below Λ, if no functional can have a higher one
    rival: bool = False  # the same shapes with other errors: other nodes, and two orders fewer in r

    def lower_order(self, derivatives: int) -> int | None:
        """The Λ of a functional that was padded with zeros to this one. A top order that vanishes is none."""
        return self.highest if self.highest and self.highest < derivatives - 1 else None

    def to_dict(self) -> dict[str, Any]:
        """For JSON. `poles` has a count for each of `spins`."""
        poles = self.poles or {}
        counts = {name: [poles[name][spin] for spin in self.spins[name]] for name in poles} or None
        return {
            "spins": {name: list(spins) for name, spins in self.spins.items()},
            "poles": counts,
            "limits": [list(limit) for limit in sorted(self.limits)],
            "level": self.level,
            "highest": self.highest,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Resolution:
        """The reverse of `to_dict`."""
        spins, counts = {name: tuple(own) for name, own in stored["spins"].items()}, stored["poles"]
        poles = counts and {name: dict(zip(own, counts[name], strict=True)) for name, own in spins.items()}
        limits = frozenset((name, kind) for name, kind in stored["limits"])
        return cls(spins, poles, limits, stored["level"], stored["highest"])
