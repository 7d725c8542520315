"""BLEU and its kin."""
