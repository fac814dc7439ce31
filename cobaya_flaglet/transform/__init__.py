"""Harmonic and wavelet transforms of spin fields on the ball."""
