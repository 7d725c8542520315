"""Formats that are tables: delimited text, workbooks, JSON and Parquet."""
