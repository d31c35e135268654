"""Methods that keep modes, of the system or of its snapshots."""
