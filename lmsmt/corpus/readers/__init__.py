"""Readers for a parallel corpus that comes as one file. `formats.read_pairs` chooses among them."""
