"""The reordering constraints of the stack search: one for each value of `search.stack.order`."""
