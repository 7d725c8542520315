# The baseline with Wu's flat reordering alone: what a learnt reordering model has to beat.
defaults:
  - baseline
  - _self_

features:
  distortion: null
  boundary_words: null
