# The HMMs on lower-cased, stemmed and shortened words, with phrase counts from all three.
name: merged
