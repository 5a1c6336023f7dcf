"""The twin with chance: die-out and random timing, from the theory of branching processes."""
