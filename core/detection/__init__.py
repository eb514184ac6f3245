"""Finding events without fitting their waveforms."""
