# Translation without words (Neubig, Watanabe, Mori and Kawahara 2012). All limits count characters here.
defaults:
  - bayesian
  - _self_

data:
  tokenizer: characters
  cleaning: {max_length: 200}
aligner:
  stem: 0
  widen: null
  cooccurrence: true
  phrase_length: 20
  base_length: 2
phrases:
  max_length: 20
search:
  max_inversion: 40
features:
  lm: {order: 12}
