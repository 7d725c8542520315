# The neural recipe with sequence models. The one that reads from the left steers a stack search over the chart's
# forest, and proposes translations of its own. The others rerank the lists.
defaults:
  - neural
  - _self_

features:
  recurrent_tuples:
    side: source  # The encoder-decoders already follow the order of the target.
    training: &decayed
      learning_rate: 0.004
      optimizer: adamw
      optimizer_options: {weight_decay: 0.4}
  left_to_right: {type: encoder_decoder, direction: left_to_right, training: *decayed}
  right_to_left: {type: encoder_decoder, direction: right_to_left, training: *decayed}
  target_to_source: {type: encoder_decoder, direction: target_to_source, training: {<<: *decayed, epochs: 5}}
  proposals: {}
search:
  stack: {order: forest}
