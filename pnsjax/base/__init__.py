"""What every layer needs: errors, limits, result formatting, files, progress and devices."""
