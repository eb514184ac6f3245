"""The user interfaces. Nothing here is public API."""
