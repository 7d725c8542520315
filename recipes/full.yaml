# The neural recipe with sequence models. The one that reads from the left steers a stack search over the chart's
# forest, and proposes translations of its own. The others rerank the lists.
defaults:
  - neural
  - _self_

features:
  recurrent_tuples: {side: source}  # The encoder-decoders already follow the order of the target.
  left_to_right: {type: encoder_decoder, direction: left_to_right}
  right_to_left: {type: encoder_decoder, direction: right_to_left}
  target_to_source: {type: encoder_decoder, direction: target_to_source, training: {epochs: 5}}
  proposals: {}
discriminative: null  # Folds would train the chart's networks for lists that the sequence models then replace.
search:
  stack: {order: forest}
