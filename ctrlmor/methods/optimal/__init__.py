"""Methods that minimise a norm of the error."""
