# The baseline with more features in the chart. Three networks on one encoder learn from the word links, and then
# from the decoder's own mistakes. It has no sequence model and no second pass.
defaults:
  - baseline
  - _self_

features:
  class_lm: {}
  neural_reordering: &network
    shared_encoder: source
    hidden: 192
    loss_weight: 2
    training: {epochs: 8, learning_rate: 0.004}
  neural_bracketing: *network
  phrase_selection: {<<: *network, loss_weight: 1}
discriminative:
  folds: 3
  training: {epochs: 2, learning_rate: 0.0005}
