"""Measures, stores and applies the delay, gain, response and clock offset of a bench."""
