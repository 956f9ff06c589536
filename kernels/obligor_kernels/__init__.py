"""Obligor's numerical core: arrays in, arrays out. It knows no table, file or column name."""
