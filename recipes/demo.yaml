# Raw Chinese to English in a few minutes: the baseline with a narrower search and fewer tuning rounds.
defaults:
  - baseline
  - _self_
  - override /data: tatoeba

out: runs/demo
search:
  beam: 10
tuning:
  rounds: 5
samples: 5
