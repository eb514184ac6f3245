"""Event magnitudes: the moment magnitude from displacement spectra, and the local magnitude from amplitudes."""
