"""What the tests of networks share."""

import numpy as np


def weights_of(network):
    """The summed network as {(id, id): weight}, once it has been checked for soundness."""
    assert (network.indptr.dtype, network.indices.dtype) == (np.int64, np.int32)
    assert network.ids.is_unique
    assert len(network.indptr) == network.people + 1
    assert network.weights is None or (network.weights.dtype == np.float64 and (network.weights > 0).all())
    matrix = network.to_scipy()
    assert not (matrix != matrix.T).nnz
    assert not matrix.diagonal().any()
    assert network.layer is not None or matrix.nnz == len(network.indices)
    graph = network.to_networkx()
    return {tuple(sorted(ends, key=str)): weight for *ends, weight in graph.edges(data="weight")}
