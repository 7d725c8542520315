"""The features of systems whose rules have gaps."""
