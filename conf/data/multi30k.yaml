# 29,000 tokenised image descriptions from multi30k/dataset, for non-commercial research.
name: multi30k
source: de
target: en
tokenizer: none
