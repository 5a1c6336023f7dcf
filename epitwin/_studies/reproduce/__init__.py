"""The published results of the built-in models, set beside the mean field and the agents."""

from epitwin._studies.reproduce.judging import models_of, reproduce
from epitwin._studies.reproduce.result import Reproduction

__all__ = ["Reproduction", "models_of", "reproduce"]
