"""Topic dissimilarity and sensitivity (Xiong and Zhang 2015, chapter 7)."""
