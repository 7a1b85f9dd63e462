"""The guard on single rows: the span of all the sums that a site has released, and each row's leverage."""
