"""Studies, tables, the solver, estimators and inference. Internal: users import `mhdc`."""
