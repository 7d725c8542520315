# The baseline with more features in the decoder, neural and other. It has no second pass.
defaults:
  - baseline
  - _self_
  - override /tuner: expected_bleu  # With this many weights, it overfits a small dev set less than simplex.

features:
  class_lm: {}
  neural_reordering: {}
  neural_bracketing: {}
