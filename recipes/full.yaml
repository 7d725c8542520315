# The baseline with networks in the chart, and with sequence models. The one that reads from the left steers a stack
# search over the chart's forest, and proposes translations of its own. The others rerank the lists.
defaults:
  - baseline
  - _self_

features:
  class_lm: {}
  neural_reordering: {}
  neural_bracketing: {}
  phrase_selection: {}
  recurrent_tuples: {side: source}  # The encoder-decoders already follow the order of the target.
  left_to_right: {type: encoder_decoder, direction: left_to_right}
  right_to_left: {type: encoder_decoder, direction: right_to_left}
  target_to_source: {type: encoder_decoder, direction: target_to_source, training: {epochs: 5}}
  proposals: {}
search:
  stack: {order: forest}
