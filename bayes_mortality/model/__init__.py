"""A specification joined to data: its terms, its likelihood and its PyMC model."""
