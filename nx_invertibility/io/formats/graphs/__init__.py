"""Readers for the formats of graph software, which declare both nodes and edges."""
