"""Algebraic criteria for invertibility: the exact rank of a model's equations.

The *rank* is the number of independent combinations of the inputs that the sensors reveal. `linear`
computes it for matrices. `nonlinear` and `series` compute it for formulas. `arithmetic` has the
exact number types, and `oracle` and `verdict` are the entry points.
"""
