"""The data vector, and the files that hold it."""
