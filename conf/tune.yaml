# The groups of `lmsmt tune`.
defaults:
  - _self_
  - tuner: newton
