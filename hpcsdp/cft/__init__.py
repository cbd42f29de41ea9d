"""Conformal blocks, crossing equations and assumptions, turned into problems."""

from hpcsdp.cft.crossing import Crossing
from hpcsdp.cft.equations import F, Sector
from hpcsdp.cft.loading import load_model
from hpcsdp.cft.model import Model, Operator, Tower
from hpcsdp.cft.models import ising3d, o_n, scalar
from hpcsdp.cft.truncation import Truncation

__all__ = [
    "Crossing",
    "F",
    "Model",
    "Operator",
    "Sector",
    "Tower",
    "Truncation",
    "ising3d",
    "load_model",
    "o_n",
    "scalar",
]
