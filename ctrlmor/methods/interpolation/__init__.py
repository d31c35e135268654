"""Methods that match moments."""
