"""Where a user starts: the built-in models, and a first scenario for a school or a workplace."""
