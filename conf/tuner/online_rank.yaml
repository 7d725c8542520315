# Optimised online rank learning, which also learns sparse features.
name: online_rank
