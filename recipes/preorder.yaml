# Preordering, and then monotone decoding. Set preorder.attach=right unless the source is head-final.
defaults:
  - baseline
  - _self_

preorder: {}
features:
  flat: null
  distortion: null
  boundary_words: null
search:
  max_inversion: 0
