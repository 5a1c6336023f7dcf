"""The value of a parameter at which R passes a level, from the equations or among the agents."""
