"""Dense and low-rank balancing, and setting unstable modes aside."""
