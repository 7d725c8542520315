# Word-based decoding with IBM Model 4 (Watanabe and Sumita 2002).
# search.stack.direction is left_to_right, right_to_left or both.
defaults:
  - _self_

phrases:
  max_length: 1  # The table serves only the words that the model never links.
features:
  model4: {}
  lm: {order: 3}
  word_count: {}
  unknown_words: {}
search:
  beam: 48  # The order is free and the options are single words, so the usual beam loses most best translations.
  stack: {order: free}
