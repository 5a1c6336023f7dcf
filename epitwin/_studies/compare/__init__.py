"""Agents beside their twins."""
