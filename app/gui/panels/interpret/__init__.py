"""The panels of the Interpret layout."""
