"""The chart on a CPU: one compiled kernel that searches a sentence at a time.

It gives what the tensor chart of `cky.py` gives, bit for bit, so both add up their floats in the same order.
`forms.py` and `chart.py` are plain Python. The other modules are compiled by Numba.
"""
