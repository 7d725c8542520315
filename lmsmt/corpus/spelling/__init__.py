"""Giving a corpus of mixed spellings one of them."""
