"""Files to systems."""
