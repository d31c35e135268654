"""The simulation of diagrams with nonlinear and held blocks."""
