"""Base classes of neural features: encoders of the source, scores of word pairs, and rankers of lists."""
