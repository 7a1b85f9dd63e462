"""Accuracy on six real networks, with each site in turn as the target and its own fit as the truth."""
