# The recommended GRIs as a site would hear them: offsets, levels, noise, sky wave and data.
format: 1
description: >-
  The recommended GRIs beside BPL at unequal levels and distances, with Eurofix data, noise,
  sky wave, a carrier near the band, and a receiver whose clock is 2.5 ppm off.

scenario:
  stations:
    - {name: Near, gri_us: 46400, delay_us: 412.3, eurofix: true}
    - {name: Middle, gri_us: 66250, delay_us: 17803.7, level_db: -4, ecd_us: -0.5, eurofix: true}
    - {name: Far, gri_us: 81250, delay_us: 43155.1, level_db: -9, ecd_us: -1, eurofix: true}
  chains:
    - {name: bpl, delay_us: 2870.6, level_db: -6}

bench:
  channel:
    snr_db: 24  # of a 0 dB station
    delay_us: 1.7
    clock_ppm: 2.5
    sky_wave: {delay_us: 62, level_db: -12}
    interferers:
      - {frequency_hz: 77500, level_db: -25}
    bits: 14

limits:
  max_cri_percent: 20  # the paper's cap
  max_groups_in_a_row: 5
  max_time_to_lock_s: 5
  max_toa_bias_ns: 150
  max_toa_std_ns: 200
  stability:
    - {tau_s: 10, max_tdev_ns: 100}
  max_frame_error_rate: 0.01
