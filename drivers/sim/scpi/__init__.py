"""Simulated oscilloscopes: SCPI servers on loopback that share no code with the driver."""
