# A poor choice of GRIs, which fails the paper's 20 % cap on CRI.
format: 1
description: >-
  Round GRIs in simple ratios to BPL's 60000 µs. The same pulses collide again and again, so
  the overlap is as computed, and far over the limit.

scenario:
  stations:
    - {gri_us: 50000}
    - {gri_us: 75000}
    - {gri_us: 80000}
    - {gri_us: 60000, name: BPL}

limits:
  max_cri_percent: 20
