# An ideal transmitter and receiver, joined by a simulated cable with a little noise.
format: 1
transmitter: sim
receiver:
  kind: sim
  rate_hz: 400000
  samples: complex  # or real, for RF at 300000 S/s and more
channel:
  snr_db: 30  # of a 0 dB station; docs/simulation.md lists the other keys
