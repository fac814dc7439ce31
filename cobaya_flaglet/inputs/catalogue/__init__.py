"""Shear catalogues: their columns, selection, calibration and joins. Start at `reader.Catalogue`."""
