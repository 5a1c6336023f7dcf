"""Two extension modules with no part in common: the agents' kernels and the mean field's."""
