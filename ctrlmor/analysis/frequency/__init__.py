"""Responses over frequency: sampling them, their peaks, and margins."""
