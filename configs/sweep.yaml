# A short campaign for `hil sweep`, with every axis. docs/campaigns.md explains them.
format: 1
description: How BPL's lock and Eurofix data stand up to a new station, for two choices of its GRI.

scenario:
  duration_s: 12
  stations:  # a set of n GRIs takes the place of the first n
    - {name: New, gri_us: 46400}
    - {name: BPL, gri_us: 60000, eurofix: true}

bench:
  transmitter: {kind: sim, rate_hz: 200000}
  receiver: {kind: sim, rate_hz: 200000}

sweep:
  gri_sets:
    spread: [46400]
    bunched: [60010]  # less CRI, but its hits come in bursts; these 12 s lie in one
  tracked: BPL  # or a list of names, or all
  offsets_us: [0, 152.5, 405]  # added to the delay of every other rate
  sir_db: {start: 0, stop: -30, step: 10}
  snr_db: 20
  mitigation: [none, cancel]
  seeds: 1  # how many, or a list
