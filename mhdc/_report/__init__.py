"""What a stored document becomes: a page, CSV files, plots and a notebook's table."""
