"""Readers for model files: SBML, PEtab, Antimony, TOML, COBRA JSON, and matrices."""
