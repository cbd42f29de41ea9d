"""Ranks and what passes between them. The only package that imports mpi4py."""

from hpcsdp.parallel.comm import Comm
from hpcsdp.parallel.launch import describe_mpi, world
from hpcsdp.parallel.placement import place

__all__ = ["Comm", "describe_mpi", "place", "world"]
