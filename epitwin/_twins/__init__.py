"""What every study stands on: ensembles of the agents, the mean field, and the measured R."""
