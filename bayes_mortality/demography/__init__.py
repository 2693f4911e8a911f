"""What follows from rates: why expectancies differ, how unequal lives are, and excess deaths."""
