# The baseline with more features in the chart, neural and other. It has no sequence model and no second pass.
defaults:
  - baseline
  - _self_

features:
  class_lm: {}
  neural_reordering: {}
  neural_bracketing: {}
  phrase_selection: {}
