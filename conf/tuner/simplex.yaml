# The downhill simplex method.
name: simplex
