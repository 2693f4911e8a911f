"""Draws from a model's posterior, and whether they can be trusted."""
