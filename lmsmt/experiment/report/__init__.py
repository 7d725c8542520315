"""One HTML page that shows what some runs did, and their tables."""
