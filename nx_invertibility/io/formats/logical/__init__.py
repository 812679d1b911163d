"""Readers for logical (Boolean) models of regulation, with edges from regulator to target."""
