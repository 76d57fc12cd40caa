"""LMMSE decoding from samples that cross the backhaul at a finite number of bits."""
