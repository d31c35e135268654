"""Questions asked of a system: norms, Hankel values, stability, responses."""
