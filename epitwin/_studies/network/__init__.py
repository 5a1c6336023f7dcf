"""A contact network on its own: reading it, summing it up and drawing it."""
