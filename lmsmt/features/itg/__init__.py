"""Decoding with the source side of a stochastic ITG (Gascó i Mora 2008)."""
