"""Methods that need only frequency samples."""
