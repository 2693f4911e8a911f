"""The data as a likelihood sees them: which tables, as what cells, and worth how many lives."""
