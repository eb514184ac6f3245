"""Orientations, velocities and statics from shots."""
