"""Stochastic inversion transduction grammars (Wu 1997; Gascó i Mora 2008)."""
