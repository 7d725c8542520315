# For a few thousand sentence pairs, tuned for chrF++.
defaults:
  - baseline
  - _self_

data:
  find_variants: true
  back_translate: true  # Only if there is data.monolingual.
metric: chrf++
features:
  unknown_words: null  # similar_words counts the copies, with a weight that is tuned.
  similar_words: {}
tuning:
  nbest: 30
