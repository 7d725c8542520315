"""What also works without a system: combination, lexicon induction, grading and analysis."""
