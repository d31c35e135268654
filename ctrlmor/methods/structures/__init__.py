"""Methods that make a small second-order model of a structure."""
