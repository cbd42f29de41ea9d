"""The semidefinite program that a sampled problem becomes, with its blocks on their ranks.

Dual: maximise constant + b·y with Tr(A_p·Y) + (B·y)_p = c_p and Y ⪰ 0.
Primal: minimise constant + c·x with X = Σ x_p·A_p ⪰ 0 and Bᵀ·x = b.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from hpcsdp.mp import Matrix, Real
from hpcsdp.parallel.comm import Comm
from hpcsdp.parallel.placement import place


def pairs_of(dim: int) -> list[tuple[int, int]]:
    """The entries r ≤ s of a symmetric matrix, in the order used everywhere: (0, 0), (0, 1), (1, 1), …"""
    return [(r, s) for s in range(dim) for r in range(s + 1)]


def place_of(r: int, s: int) -> int:
    """Where the entry (r, s), or its mirror image, stands in that order."""
    return max(r, s) * (max(r, s) + 1) // 2 + min(r, s)


@dataclass(frozen=True)
class BlockShape:
    """A dim×dim polynomial matrix sampled at so many points."""

    dim: int
    points: int

    @property
    def constraints(self) -> int:
        """The triples (r, s, k) with r ≤ s; the triple stands at row (s(s+1)/2 + r)·points + k."""
        return self.dim * (self.dim + 1) // 2 * self.points

    @property
    def basis_sizes(self) -> tuple[int, int]:
        return (self.points + 1) // 2, self.points // 2

    @property
    def matrix_sizes(self) -> tuple[int, int]:
        """The sizes of the even and the odd block of X and Y."""
        even, odd = self.basis_sizes
        return self.dim * even, self.dim * odd

    def cost(self, variables: int) -> float:
        """An iteration's work on this block, in multiply-adds of a small product.

        Multiply-adds in the large products L⁻¹B and Q are cheaper, and every entry has a fixed cost.
        """
        p, n = self.constraints, variables
        cubes = sum(14 * size**3 + 250 * size**2 for size in self.matrix_sizes)
        pairings = 2.5 * self.dim * (self.dim + 1) / 2 * self.points**3
        return cubes + pairings + p**3 / 3 + 40 * p**2 + p * n * (0.3 * p + 0.12 * n + 25) + 300


@dataclass(frozen=True)
class SdpBlock:
    """One block: A_(r,s,k) = E^rs ⊗ v·vᵀ for column k of each sampled basis, and its rows of c and B."""

    index: int
    shape: BlockShape
    even: Matrix  # basis_sizes[0] × points
    odd: Matrix  # basis_sizes[1] × points
    c: Matrix  # constraints × 1
    B: Matrix  # constraints × N


@dataclass(frozen=True)
class Sdp:
    """`shapes` and `owners` cover all blocks; `blocks` are this rank's, by ascending index."""

    constant: Real
    b: Matrix  # N × 1
    shapes: Sequence[BlockShape]
    owners: Sequence[int]
    blocks: Sequence[SdpBlock]
    comm: Comm
    normalization: Matrix | None = None  # (N + 1) × 1, if the problem stated one

    @property
    def precision(self) -> int:
        return self.b.precision

    @property
    def variables(self) -> int:
        """N, the length of y."""
        return self.b.rows


def owners_of(shapes: Sequence[BlockShape], variables: int, ranks: int) -> list[int]:
    """The rank of each block."""
    return place([shape.cost(variables) for shape in shapes], ranks)


class Source(Protocol):
    """Whatever can be sampled: a problem, a file of sampled blocks, a model at a point."""

    def sdp(self, precision: int, comm: Comm) -> Sdp:
        """This rank's part of the SDP. Collective, and may be called again at another precision."""
        ...
