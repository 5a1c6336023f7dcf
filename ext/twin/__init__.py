"""The mean field's kernels. They share nothing with the agents'."""
