"""Scores of word links, parses and error tags against gold annotations."""
