# Raw Chinese to English in a minute or two: the baseline with a narrower search and fewer tuning rounds.
defaults:
  - baseline
  - _self_
  - override /data: tatoeba

out: runs/demo
features:
  boundary_words: {training: {epochs: 3}}
search:
  beam: 10
tuning:
  rounds: 4
samples: 5
