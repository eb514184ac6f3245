"""Fitting sources to waveforms."""
