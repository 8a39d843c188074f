# The recommended GRIs through the oscilloscope driver, on a simulated scope.
format: 1
description: The recommended GRIs beside BPL, captured in shots by a simulated oscilloscope.

scenario:
  stations:
    - {gri_us: 46400}
    - {gri_us: 66250}
    - {gri_us: 81250}
    - {gri_us: 60000, name: BPL}

bench: scope-sim
