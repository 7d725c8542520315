# Hierarchical rules with up to two gaps (Chiang 2007), beside the baseline's phrase pairs and merges.
# For Chiang's glue alone, set search.max_inversion=0 features.distortion=null features.boundary_words=null.
defaults:
  - baseline
  - _self_

phrases:
  rules: {}
features:
  gap_counts: {}
