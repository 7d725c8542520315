# Target-normalised rules, applied from left to right (Watanabe, Tsukada and Isozaki 2006).
defaults:
  - hiero
  - _self_

phrases:
  rules: {shape: normal}
search:
  stack: {order: spans}
features:
  flat: null
  distortion: null
  boundary_words: null
  backtracking: {}
  jump_width: {}
  lexicalized_reordering: {}
