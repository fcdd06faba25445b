"""What is computed from losses: forecasts, backtests and the analysis of books."""
