# The groups of `lmsmt rescore`.
defaults:
  - _self_
  - tuner: newton
