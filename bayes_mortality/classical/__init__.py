"""The papers' own methods of graduation."""
