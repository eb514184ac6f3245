"""Moment tensors and pulses."""
