# The baseline with topic dissimilarity and sensitivity. Each split needs PREFIX.docid.
defaults:
  - baseline
  - _self_

features:
  topics: {}
