"""The problem as users state it, its sampling, and the SDP that it becomes."""

from hpcsdp.pmp.block import PolynomialMatrix
from hpcsdp.pmp.normalization import z_from_y
from hpcsdp.pmp.prefactor import DampedRational
from hpcsdp.pmp.problem import LazyBlocks, Problem
from hpcsdp.pmp.program import Program
from hpcsdp.pmp.sampling import Sampling
from hpcsdp.pmp.sdp import BlockShape, Sdp, SdpBlock, Source

__all__ = [
    "BlockShape",
    "DampedRational",
    "LazyBlocks",
    "PolynomialMatrix",
    "Problem",
    "Program",
    "Sampling",
    "Sdp",
    "SdpBlock",
    "Source",
    "z_from_y",
]
