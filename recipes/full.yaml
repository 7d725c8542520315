# The neural recipe, and a second pass over its n-best lists with sequence models.
defaults:
  - neural
  - _self_

features:
  recurrent_tuples: {side: source}  # The encoder-decoders already follow the order of the target.
  left_to_right: {type: encoder_decoder, direction: left_to_right}
  right_to_left: {type: encoder_decoder, direction: right_to_left}
  target_to_source: {type: encoder_decoder, direction: target_to_source, training: {epochs: 5}}
