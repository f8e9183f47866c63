"""What every layer uses: array types, errors, limits, text and safe writing of files."""
