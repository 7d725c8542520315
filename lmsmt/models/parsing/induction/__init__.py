"""Bilingual part-of-speech induction in dependency trees (Tamura, Watanabe, Sumita, Takamura and
Okumura 2013)."""
