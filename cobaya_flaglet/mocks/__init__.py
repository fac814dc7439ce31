"""Simulated catalogues, and batches of them measured for a covariance."""
