"""Redshift distributions in files: tables of n(z), their realisations, and calibration samples."""
