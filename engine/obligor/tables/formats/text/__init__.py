"""Readers for formats whose cells are taken as text: CSV, ARFF, JSON Lines and workbooks."""
