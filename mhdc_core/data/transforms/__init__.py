"""Columns that are fitted at the target, and then made alike at every site."""
