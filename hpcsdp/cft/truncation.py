"""The choices that make the crossing equations finite: derivatives, poles and spins."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from hpcsdp.errors import InputError

MAX_DERIVATIVES, MAX_KAPPA, MAX_ORDER, MAX_SPIN = 127, 200, 400, 1000

# Λ: κ, precision, the spin up to which all are kept, and the last spin. From Λ = 19 these are the values of
# table 1 and equation (A.7) in arXiv:1502.02033.
_DEFAULTS = {
    7: (8, 256, 14, 14),
    11: (12, 320, 20, 20),
    15: (14, 384, 24, 24),
    19: (14, 448, 26, 26),
    27: (20, 576, 26, 50),
    35: (30, 768, 44, 68),
    43: (40, 960, 64, 88),
}


@dataclass(frozen=True)
class Truncation:
    """Make one with `Truncation.of`."""

    derivatives: int  # Λ
    kappa: int  # poles that start by this order in r are kept
    order: int  # the order in r to which the recursion runs
    spins: tuple[int, ...]
    precision: int  # bits; a default only, since a problem can be built at any precision

    @classmethod
    def of(
        cls,
        derivatives: int,
        *,
        kappa: int | None = None,
        order: int | None = None,
        spins: Iterable[int] | None = None,
    ) -> Truncation:
        """Λ = `derivatives`, with defaults for whatever else is not given."""
        _require("lambda", derivatives, 1, MAX_DERIVATIVES)
        usual_kappa, precision, usual_spins = _defaults(derivatives)
        kappa = usual_kappa if kappa is None else kappa
        _require("kappa", kappa, 2, MAX_KAPPA)
        order = min(MAX_ORDER, (3 * kappa + derivatives) // 4 * 2 + 10) if order is None else order
        _require("order", order, kappa, MAX_ORDER)
        chosen = tuple(sorted(set(usual_spins if spins is None else spins)))
        if not chosen:
            raise InputError("the list of spins is empty.")
        for spin in chosen:
            _require("a spin", spin, 0, MAX_SPIN)
        return cls(derivatives, kappa, order, chosen, precision)


def _defaults(derivatives: int) -> tuple[int, int, list[int]]:
    if derivatives <= max(_DEFAULTS):
        kappa, precision, dense, last = _DEFAULTS[min(key for key in _DEFAULTS if key >= derivatives)]
    else:
        steps = -((max(_DEFAULTS) - derivatives) // 8)
        kappa, precision, dense, last = 40 + 10 * steps, 960 + 192 * steps, 64 + 20 * steps, 88 + 20 * steps
    pairs = [spin for spin in range(dense + 1, last + 1) if (last - spin) % 4 < 2]
    return kappa, precision, [*range(dense + 1), *(pairs or [49, 50])]


def _require(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value}.")
