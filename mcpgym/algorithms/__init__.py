"""Equalizers and clustering on one channel matrix."""
