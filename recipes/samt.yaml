# Rules with clustered syntax labels from the target's parses (Mino, Watanabe and Sumita 2014).
# Its baselines are phrases.rules.labels.grouping=coarsening and =none.
defaults:
  - hiero
  - _self_

phrases:
  rules:
    labels: {side: target, grouping: exchange}
