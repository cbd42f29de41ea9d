"""The adaptive method: a self-dual embedding with Nesterov-Todd scaling, presolve and certificates."""
