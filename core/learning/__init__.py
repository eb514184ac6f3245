"""Learning from the strongest events what the earth model and the sensors' descriptions lack. Start at `learn`."""
