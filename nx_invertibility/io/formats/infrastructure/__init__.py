"""Readers for the files of simulators of water, power and traffic networks."""
