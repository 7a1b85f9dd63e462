"""A study: what to estimate, and where each site's data are."""
