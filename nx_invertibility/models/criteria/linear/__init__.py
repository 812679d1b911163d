"""The rank of a linear time-invariant system: exactly, and allowing for rounding errors."""
