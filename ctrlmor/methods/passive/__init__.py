"""Methods that keep the passivity that a system has."""
