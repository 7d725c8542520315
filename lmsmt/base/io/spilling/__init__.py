"""Data that outgrows the memory budget, and goes to disk."""
