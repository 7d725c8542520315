"""The translations that an encoder-decoder would give alone, as options for the search."""
