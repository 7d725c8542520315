# IBM Model 4 in both directions, started from the HMM.
name: model4
