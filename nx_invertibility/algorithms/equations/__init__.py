"""The choice of sensors and inputs for a model, using the rank of its equations."""
