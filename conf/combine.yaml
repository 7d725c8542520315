# The groups of `lmsmt combine`.
defaults:
  - _self_
  - tuner: newton
