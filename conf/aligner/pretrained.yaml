# A pretrained multilingual encoder, joined with the HMMs.
name: pretrained
