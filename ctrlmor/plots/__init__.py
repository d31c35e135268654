"""Plots of systems and of reduction errors."""
