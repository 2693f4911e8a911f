"""What every stage uses: safe writing of files, seeds and size limits."""
