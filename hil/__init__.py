"""Measure eLoran cross-rate interference and lock stability on a bench."""
