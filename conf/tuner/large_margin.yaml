# Online large-margin training, which also learns sparse features.
name: large_margin
