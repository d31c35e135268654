"""What every layer shares: errors, argument checks, progress bars and parallel work."""
