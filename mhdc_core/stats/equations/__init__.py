"""Estimating equations: the families, and users' own."""
