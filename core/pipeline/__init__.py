"""The only place where steps are put together."""
