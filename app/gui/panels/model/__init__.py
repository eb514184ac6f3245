"""The panels of the Model layout: the velocity model, and the calibration that improves it."""
