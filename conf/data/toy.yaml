# A small generated language pair with real reordering. It needs no network.
name: toy
source: xx
target: en
tokenizer: none
