"""The system types, their conversion and their interconnection."""
