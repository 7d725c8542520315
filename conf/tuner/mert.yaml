# Minimum error rate training.
name: mert
