# Pairwise ranking optimisation.
name: pro
