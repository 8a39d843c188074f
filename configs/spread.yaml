# The recommended GRIs under the levels and limits of `bunched`: more CRI, evenly spread.
format: 1
description: >-
  Three stations on the recommended GRIs, each 10 dB stronger than BPL. They cover more of BPL's
  pulse time than the one station of the config “bunched” does, but never for long.

scenario:
  stations:
    - {name: BPL, gri_us: 60000, eurofix: true}
    - {gri_us: 46400, level_db: 10}
    - {gri_us: 66250, level_db: 10}
    - {gri_us: 81250, level_db: 10}

bench:
  transmitter: {kind: sim, rate_hz: 200000}
  receiver: {kind: sim, rate_hz: 200000}
  channel: {snr_db: 20}

capture: {keep: events, max_events: 5}

limits:
  applies_to: [BPL]
  max_cri_percent: 20
  max_groups_in_a_row: 10
  max_worst_frame_percent: 25
  max_frame_error_rate: 0.01
