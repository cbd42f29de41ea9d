"""The operators of a solution to crossing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hpcsdp.cft import Model
from hpcsdp.mp import Real


@dataclass(frozen=True)
class Exchanged:
    """With several OPE coefficients, `ope` lists them and `ope_squared` is the sum of their squares."""

    sector: str
    spin: int
    dimension: Real
    ope_squared: Real | None
    ope: Sequence[Real] = ()
    name: str = ""  # of an isolated operator


def in_order(operators: Iterable[Exchanged], model: Model) -> list[Exchanged]:
    sectors = [sector.name for sector in model.sectors]
    return sorted(operators, key=lambda op: (sectors.index(op.sector), op.spin, op.dimension))
