"""The reduction methods, one a file, by family; `reduction.table` lists them."""
