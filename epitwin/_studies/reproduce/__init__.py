"""The published results of the built-in models, set beside the mean field and the agents."""

from epitwin._studies.reproduce.table import Reproduction, models_of, reproduce

__all__ = ["Reproduction", "models_of", "reproduce"]
