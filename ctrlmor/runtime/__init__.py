"""What every layer shares: errors, progress bars and parallel work."""
