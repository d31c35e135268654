"""Methods that rank states by gramians."""
