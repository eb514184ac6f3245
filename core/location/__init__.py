"""Locating from picks."""
