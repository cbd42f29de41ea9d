"""What can be learnt from a solution."""
