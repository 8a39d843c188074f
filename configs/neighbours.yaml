# A new station among real chains, called by name, with their dual-rate blanking.
format: 1
description: A station on 46400 µs among BPL and two of the Changhe-2 chains.

scenario:
  duration_s: 30
  stations:
    - {name: Mine, gri_us: 46400, eurofix: true}
  chains:
    - {name: bpl, delay_us: 1830, level_db: -6}
    - {name: changhe-north, delay_us: 2410, level_db: -3}
    - {name: changhe-east, delay_us: 3120, level_db: -3}

limits:
  applies_to: [Mine]
  max_toa_std_ns: 100
  max_frame_error_rate: 0.01
