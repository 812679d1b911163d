"""Several simultaneous errors: the spark, and sensors that raise it."""
