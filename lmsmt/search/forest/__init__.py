"""What any search leaves behind, and the n-best lists, derivations and trees that are read from it."""
