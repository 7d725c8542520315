# A Pitman-Yor ITG over phrases, which can also give the phrase table.
name: bayesian
