"""Extremal solutions to crossing, by a nonlinear interior-point method."""
