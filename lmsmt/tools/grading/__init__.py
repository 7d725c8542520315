"""Evaluation by people (Levin et al. 2000): their interlingua frames, and their grades of translations."""
