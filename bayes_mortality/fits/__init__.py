"""Making, holding and storing a fit."""
