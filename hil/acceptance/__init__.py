"""Acceptance tests of one station: its pulses measured at the capture's full rate, and judged."""
