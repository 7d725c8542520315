"""What builds the manual's site beside MkDocs: the pages of options, the examples' pages and the figures."""
