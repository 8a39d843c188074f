# The paper's recommended GRIs beside BPL, aligned and equally strong.
format: 1
description: >-
  The GRIs 46400, 66250 and 81250 µs that Liu, Zhang and Hua (2022) recommend, beside BPL on
  60000 µs: four masters, equally strong, whose groups start together.

scenario:  # lasts 76 s, the longest cross-rate period
  stations:
    - {gri_us: 46400}
    - {gri_us: 66250}
    - {gri_us: 81250}
    - {gri_us: 60000, name: BPL}

bench: sim

limits:
  overlap_tolerance_percent: 0.1
