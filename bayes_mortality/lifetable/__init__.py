"""Life tables, and the survival function that values are built on."""
