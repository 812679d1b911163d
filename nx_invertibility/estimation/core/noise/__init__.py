"""Measurement noise: its `families`, the `weighting` of the data, and `outliers`."""
