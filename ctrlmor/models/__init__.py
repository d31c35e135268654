"""The internal models behind one protocol, their changes of form and their wiring."""
