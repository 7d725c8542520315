"""Two-neighbor orientation (Setiawan, Zhou, Xiang and Shen 2013)."""
