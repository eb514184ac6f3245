"""The stress that drives a set of mechanisms, and the fault plane of each."""
