"""An iterate of a problem, handed on to one that has the same variables and more blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from hpcsdp.mp import Matrix, Real


@dataclass(frozen=True)
class Inherited:
    """By index, `x` for each of this rank's blocks, and the even and odd `Y` for those that are not new."""

    y: Matrix
    mu: Real
    x: Mapping[int, Matrix]
    Y: Mapping[int, tuple[Matrix, Matrix]]
    repairs_first: bool = False  # whether to remove the dual residue before μ falls
