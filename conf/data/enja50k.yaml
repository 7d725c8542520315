# 50,000 short, tokenised pairs from the Tanaka Corpus (CC BY), as prepared in odashi/small_parallel_enja.
name: enja50k
source: ja
target: en
tokenizer: none
