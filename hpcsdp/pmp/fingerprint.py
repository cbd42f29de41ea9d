"""Telling whether two sampled problems are the same one, on any ranks and at any precision."""

from __future__ import annotations

import hashlib
import itertools
from dataclasses import dataclass

import gmpy2
import numpy as np

from hpcsdp.mp import Matrix, Real, context, decimal, decimal_digits, kernel_name, real
from hpcsdp.pmp.sdp import Sdp


@dataclass(frozen=True)
class Fingerprint:
    """`digest` covers every bit of the data. `sketch` is a number that varies smoothly with them."""

    variables: int
    blocks: list[list[int]]  # the matrix size and the number of sample points of each
    precision: int
    kernel: str
    digest: str
    sketch: str

    @classmethod
    def of(cls, sdp: Sdp) -> Fingerprint:
        """Collective."""
        parts: dict[int, tuple[Matrix, ...]] = {
            block.index: (block.even, block.odd, block.c, block.B) for block in sdp.blocks
        }
        if sdp.comm.is_root:
            parts[len(sdp.shapes)] = (Matrix.column([sdp.constant], sdp.precision), sdp.b)
        with context(sdp.precision):
            mine = [
                (index, place, _digest(matrix), _sketch(matrix, 4 * index + place))
                for index, matrices in parts.items()
                for place, matrix in enumerate(matrices)
            ]
            rows = sorted(itertools.chain(*sdp.comm.gather(mine)))
            digest = hashlib.sha256(b"".join(row[2] for row in rows)).hexdigest()
            sketch = decimal(gmpy2.fsum([row[3] for row in rows]), decimal_digits(sdp.precision))
        blocks = [[shape.dim, shape.points] for shape in sdp.shapes]
        return cls(sdp.variables, blocks, sdp.precision, *sdp.comm.bcast((kernel_name(), digest, sketch)))

    def shape_difference(self, other: Fingerprint) -> str | None:
        """The first way in which the other problem's shape differs from this one's, if it does."""
        pairs = [
            ("the length of y", other.variables, self.variables),
            ("the number of blocks", len(other.blocks), len(self.blocks)),
        ]
        for index, (theirs, ours) in enumerate(zip(other.blocks, self.blocks, strict=False)):
            pairs.append((f"the matrix size of block {index}", theirs[0], ours[0]))
            pairs.append((f"the number of sample points of block {index}", theirs[1], ours[1]))
        return next((f"{what} is {a} there and {b} here" for what, a, b in pairs if a != b), None)

    def matches(self, other: Fingerprint) -> bool:
        """Whether the data are equal; if they were rounded differently, equal to half of the fewer bits."""
        if (self.precision, self.kernel) == (other.precision, other.kernel):
            return self.digest == other.digest
        bits = min(self.precision, other.precision)
        with context(bits):
            difference = abs(real(self.sketch, bits) - real(other.sketch, bits))
            return bool(gmpy2.mul_2exp(difference, bits // 2) < 1)


def _digest(matrix: Matrix) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(matrix.data).reshape(-1).data).digest()


def _sketch(matrix: Matrix, seed: int) -> Real:
    """A weighted sum of the entries relative to the largest, and the logarithm of that one."""
    largest = matrix.max_abs()
    if not largest:
        return largest
    weights = _weights(1 + matrix.rows + matrix.columns, seed, matrix.precision)
    total = weights[1 : 1 + matrix.rows].dot(matrix @ weights[1 + matrix.rows :])
    return total / largest + weights[0, 0] * gmpy2.log(largest)


def _weights(count: int, seed: int, precision: int) -> Matrix:
    """Numbers from 1 to 2 without a pattern. numpy's generators may change between versions."""
    noise = np.frombuffer(hashlib.shake_128(str(seed).encode()).digest(4 * count), "<u4")
    return Matrix.from_floats(1 + noise / 2.0**32, precision)
