"""The questions that need no measured data, for graphs and for models."""
