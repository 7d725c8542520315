# A recurrent network in each direction, which starts from the HMMs.
name: recurrent
