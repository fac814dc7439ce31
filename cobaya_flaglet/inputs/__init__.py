"""Readers for the files that surveys publish: catalogues, redshift distributions and footprints."""
