"""Samples to measurements. The analysis is blind: it never sees a scenario or a simulator."""
