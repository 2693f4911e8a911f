"""Comparison of models, backtests, and where a band comes from."""
