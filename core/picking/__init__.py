"""Arrival times, polarities and polarisations."""
