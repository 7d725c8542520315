# The groups of `lmsmt train`. They are for training without a system.
defaults:
  - _self_
  - data: null
  - aligner: hmm
