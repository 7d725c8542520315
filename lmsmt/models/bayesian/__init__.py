"""Joint phrase alignment and extraction with a Pitman-Yor ITG (Neubig et al. 2011, 2012).

Sampling is sequential by nature, so `seating`, `biparsing` and `drawing` are Numba alone, and need the CPU.
"""
