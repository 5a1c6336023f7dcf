"""The agents' kernels."""
