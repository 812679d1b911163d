"""Formulas as SymPy expressions: parsing without running code, substituting, and evaluating."""
