"""Several populations, or one beside a reference: each is fitted as a ratio to a base."""
