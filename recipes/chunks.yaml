# Chunk-based translation (Watanabe, Sumita and Okuno 2003). Its baseline is features.chunks.seen=false.
defaults:
  - model4
  - _self_

features:
  model4: null
  chunks: {}
