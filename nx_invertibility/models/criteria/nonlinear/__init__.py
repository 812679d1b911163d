"""The rank of an `OdeModel`: from its formulas to the Jacobian along a random solution."""
