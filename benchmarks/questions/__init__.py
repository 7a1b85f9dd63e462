"""Coverage against a known truth, for each kind of question."""
