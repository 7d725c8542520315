"""Combining the outputs of several systems (Watanabe and Sumita 2011). The work for a sentence is
plain Python."""
