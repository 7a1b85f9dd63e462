"""The coordinator: serves the sites, drives a study, keeps its state. Internal: users import `mhdc`."""
