"""Numerical linear algebra on plain matrices; nothing here knows of systems."""
