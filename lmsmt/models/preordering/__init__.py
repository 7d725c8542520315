"""Putting source words into the order of the target with a latent BTG (Neubig, Watanabe and Mori 2012)."""
