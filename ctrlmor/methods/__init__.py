"""The reduction methods, one a file; `table` says what each accepts and honours."""
