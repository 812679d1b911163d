"""Rank and identifiability by power series, for any system that supplies its Jacobian."""
