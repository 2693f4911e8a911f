"""From tables to one Dataset: what the numbers are, and whether they agree."""
