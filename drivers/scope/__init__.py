"""Oscilloscopes over VISA: one capture procedure, and a small dialect for each family."""
