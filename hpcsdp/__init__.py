"""hpcsdp solves the polynomial matrix programs of the conformal bootstrap."""

__version__ = "0.1.0"
