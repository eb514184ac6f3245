"""Waveform files, read onto one clock."""
