# The groups of `lmsmt detect-errors`.
defaults:
  - _self_
  - model: maxent
