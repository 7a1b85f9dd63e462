"""Formulas as R reads them, parsed into a closed set of operations. Nothing here sees data."""
