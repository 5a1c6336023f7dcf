"""A slow, plain simulator, written from docs/reference and not from the kernels. It imports nothing of Epitwin.

It reads a scenario as a dict, with every table as a list and the network as a networkx graph or a frame.
"""

from tests.laws.plain.run import simulate

__all__ = ["simulate"]
