# The best parses of an inversion transduction grammar, which starts from the HMMs.
name: itg
