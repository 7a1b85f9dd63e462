"""One runner for fit, check, backtest and a federation, and what it returns."""
