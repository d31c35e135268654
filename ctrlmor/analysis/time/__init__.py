"""Responses over time: simulation, whole impulse responses, and the worst input."""
