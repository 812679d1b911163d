"""Reasons not to trust a fit, each of which is a warning with a stable code, or a refusal.

`precheck` and `model` run before the fit; `residuals` and `posterior` test its result.
"""
