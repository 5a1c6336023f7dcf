"""A reader for each format that contacts come in."""
