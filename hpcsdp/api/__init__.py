"""What `import hpcsdp` offers for solving: `load`, `solve`, `Solver` and `Solution`."""

from hpcsdp.api.solution import Solution
from hpcsdp.api.solving import Solver, load, solve

__all__ = ["Solution", "Solver", "load", "solve"]
