"""Spreadsheets and the report."""
