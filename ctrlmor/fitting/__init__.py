"""Fitting small models to samples and to conditions: residues, poles and passivity."""
