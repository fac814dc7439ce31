"""Spherical harmonics, masks, and how a mask couples multipoles."""
