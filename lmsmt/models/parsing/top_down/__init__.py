"""The head-driven top-down parser of Hayashi, Watanabe, Asahara and Matsumoto (2012)."""
