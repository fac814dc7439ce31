"""Tables in any format (FITS, HDF5, Parquet, text, or in memory), read one block of rows at a time."""
