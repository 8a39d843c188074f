"""Campaigns: one scenario run over a grid of conditions."""
