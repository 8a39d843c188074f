# A campaign for `hil sweep`: the paper's two GRI sets and the exact optimum, each against BPL.
format: 1
description: How BPL's lock and Eurofix data stand up to three new stations, for three GRI sets.

scenario:
  duration_s: 20
  stations:  # a GRI set takes the place of the first three GRIs
    - {name: A, gri_us: 46400}
    - {name: B, gri_us: 66250}
    - {name: C, gri_us: 81250}
    - {name: BPL, gri_us: 60000, eurofix: true}

bench:
  transmitter: {kind: sim, rate_hz: 200000}
  receiver: {kind: sim, rate_hz: 200000}

sweep:
  gri_sets:
    recommended: [46400, 66250, 81250]
    runner-up: [51200, 76250, 81250]
    optimum: [66250, 81250, 92500]  # least total CRI for a TOCI of up to 58 s
  tracked: BPL  # or a list of names, or all
  offsets_us: [0, 152.5]  # added to the delay of every other rate
  sir_db: {start: 0, stop: -30, step: 10}
  snr_db: 20
  mitigation: [none, cancel]
  seeds: 1  # how many, or a list
