"""The disease and the people: states, transitions, durations, groups, the start and changes."""
