"""From any file, archive or frame to sheets of cells."""
