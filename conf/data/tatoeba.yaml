# Raw Chinese and English by Tatoeba's contributors (CC BY 2.0 FR).
name: tatoeba
source: zh
target: en
