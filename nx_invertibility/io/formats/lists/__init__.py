"""Readers for the formats that have one edge on each row."""
