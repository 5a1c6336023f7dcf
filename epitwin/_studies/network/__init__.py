"""A contact network on its own: reading it and summing it up."""
