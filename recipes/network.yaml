# An encoder-decoder that translates alone: the fair neural peer. Unknown words and protected spans are copied.
defaults:
  - _self_

features:
  left_to_right: {type: encoder_decoder}
  proposals: {alone: true}  # Its second value counts the words, which offsets the taste for short output.
search:
  stack: {order: monotone}
tuning:
  rounds: 3
