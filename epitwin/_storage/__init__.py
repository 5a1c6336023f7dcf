"""Folders of results: claiming one, writing to it so that nothing is lost, and reading it back."""
