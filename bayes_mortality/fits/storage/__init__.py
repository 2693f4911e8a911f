"""How fits and other results are stored. docs/files.md describes the files."""
