"""The default aligner: Model 1 and the HMM, trained by EM in both directions."""
