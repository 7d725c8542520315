# The groups of `lmsmt align`.
defaults:
  - _self_
  - aligner: hmm
