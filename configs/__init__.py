"""Bundled scenarios, benches and limit tables."""
