"""Readers for adjacency matrices, in text and binary files."""
