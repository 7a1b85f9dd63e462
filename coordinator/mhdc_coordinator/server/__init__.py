"""The coordinator's answers to agents' calls."""
