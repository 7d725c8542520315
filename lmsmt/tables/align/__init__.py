"""Word alignment, and the blocks that an alignment allows."""
