# The groups of `lmsmt combine`.
defaults:
  - _self_
  - tuner: expected_bleu
