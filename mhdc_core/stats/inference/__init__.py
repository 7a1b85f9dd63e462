"""Variances, degrees of freedom and intervals."""
