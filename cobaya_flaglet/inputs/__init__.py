"""Readers for what surveys publish: a folder each for tables, catalogues, footprints and n(z)."""
