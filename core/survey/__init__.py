"""Receivers, wells, layers, the grid and their place on the globe."""
