"""The terms that add up to a model."""
