import pytest


@pytest.fixture
def small_pieces(monkeypatch):
    """A piece for every few runs, and ensembles that stay on disk."""
    monkeypatch.setattr("epitwin._compute.threads._BATCH_BYTES", 20_000)
    monkeypatch.setattr("epitwin._storage.pieces._BYTES_HELD", 1)
    monkeypatch.setattr("epitwin._twins.stored.HELD_BYTES", 0)
    monkeypatch.setattr("epitwin._twins.chunked.PART_BYTES", 10_000)
