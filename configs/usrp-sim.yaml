# The recommended GRIs through the USRP driver, on simulated radios.
format: 1
description: The recommended GRIs beside BPL, from one simulated USRP to another.

scenario:
  duration_s: 20
  stations:
    - {gri_us: 46400}
    - {gri_us: 66250}
    - {gri_us: 81250}
    - {gri_us: 60000, name: BPL}

bench: usrp-sim
