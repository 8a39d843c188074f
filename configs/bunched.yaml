# 60010 beside BPL: a lower CRI than `spread`, but its hits come in bursts, and it fails.
format: 1
description: >-
  A station on 60010 µs covers only 4.8 % of BPL's pulse time, less than 46400 µs does. But its
  groups slide past BPL's by just 10 µs a GRI, so once they meet they stay together for seconds.
  The config “spread” is the same test of the recommended GRIs.

scenario:  # lasts 361 s, one cross-rate period
  stations:
    - {name: BPL, gri_us: 60000, eurofix: true}
    - {name: New, gri_us: 60010, delay_us: 30000, level_db: 10}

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
