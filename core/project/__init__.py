"""A project's settings and tables."""
