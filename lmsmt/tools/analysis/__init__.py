"""How translations treat the constituents of their source (Xiong and Zhang 2015)."""
