"""The tuners, and the pieces of optimisation that several of them share."""
