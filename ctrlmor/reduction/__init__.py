"""`reduce`: the table of methods, the choice among them, and the wrappers around any of them."""
