"""Comparing a data vector with its prediction: cuts, compression and the likelihood. It knows no Cobaya."""
