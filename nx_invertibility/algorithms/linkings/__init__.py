"""The searches for disjoint paths that several public functions share."""
