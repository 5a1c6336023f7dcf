"""The agents, the mean field or both over many values of some parameters."""
