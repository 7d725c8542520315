# The downhill simplex method. It needs the extra `simplex`.
name: simplex
