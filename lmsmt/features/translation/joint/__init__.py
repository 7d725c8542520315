"""Predicting each target word from the encoded source and the words before it (Devlin et al. 2014)."""
