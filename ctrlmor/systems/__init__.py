"""The public system types, and their conversion to and from the internal models."""
