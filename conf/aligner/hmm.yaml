# Model 1, then the HMM, with both directions trained to agree.
name: hmm
