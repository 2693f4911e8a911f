"""Paths from a fit through time, as rates, deaths and intervals."""
