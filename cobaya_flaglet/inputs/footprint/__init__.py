"""The sky that a survey covers, from a HEALPix mask, polygons or a cap. Start at `coverage.Footprint`."""
