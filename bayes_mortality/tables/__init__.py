"""The shape of mortality data, and the tables that come with the package."""
