"""Conversion between other libraries' graphs and `Network`."""
