# Batch MIRA.
name: mira
