"""Formats in XML or SGML: TMX, XLIFF, TBX and test sets."""
