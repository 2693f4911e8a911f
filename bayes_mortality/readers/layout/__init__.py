"""From a sheet to its tables: their headings, rows and titles."""
