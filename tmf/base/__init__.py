"""What every layer uses: errors, units, limits, safe writing of files and lazy imports."""
