"""Bitext, vocabularies, tokenisers and named data sets."""
