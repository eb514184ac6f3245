"""Phase picking: P and S arrival times, with their polarisations and the first-motion polarity of P."""
