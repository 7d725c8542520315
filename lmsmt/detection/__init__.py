"""Which words of a translation are wrong (Xiong and Zhang 2015, chapter 8)."""
