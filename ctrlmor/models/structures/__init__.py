"""Second-order models: their equations, and the small stand-ins that one factorisation gives."""
