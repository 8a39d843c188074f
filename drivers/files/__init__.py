"""Capture files, and the text files that configure the rig."""
