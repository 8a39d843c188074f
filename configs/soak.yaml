# The recommended GRIs for the 11988.6 s in which all four repeat, keeping only events.
format: 1
description: >-
  The recommended GRIs beside BPL for 3 h 20 min, after which all four start together again:
  every way in which their groups can meet, once.

scenario:
  duration_s: 11988.6
  stations:
    - {gri_us: 46400}
    - {gri_us: 66250}
    - {gri_us: 81250}
    - {gri_us: 60000, name: BPL}

bench: sim

capture:
  keep: events  # all the samples would take 38 GB
  around_s: 2
  max_events: 50

limits:
  overlap_tolerance_percent: 0.1
  max_missing_percent: 0.01
  max_cri_percent: 20
