"""Green's functions: the one forward model."""
