"""Comparing a project's catalogue with a reference catalogue."""
