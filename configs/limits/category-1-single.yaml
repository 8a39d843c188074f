# Category 1 (newer equipment), single rate.
# UNCONFIRMED, but for the spectrum. These values were recalled, not read from the standard (USCG
# COMDTINST M16562.4A), and those marked "project default" come from no standard. eLoran's own
# standard (SAE9990) is said to be stricter. Check each against your contract.
format: 1
name: Category 1, single rate
confirmed: false

limits:
  # The group
  gri: {low: -5, high: 5, unit: µs, source: project default}  # half the step between GRIs
  phase_code: {high: 0, unit: pulses, source: M16562.4A}
  pulse_count: {high: 0, unit: pulses, source: M16562.4A}
  pulse_spacing: {high: 0.5, unit: µs, source: project default}

  # Each pulse
  ecd: {low: -2.5, high: 2.5, unit: µs, source: M16562.4A}
  half_cycle_ensemble: {high: 0.01, unit: of peak, source: M16562.4A}
  half_cycles_1_8: {high: 0.03, unit: of peak, source: M16562.4A}
  half_cycles_9_13: {high: 0.1, unit: of peak, source: M16562.4A}
  zero_crossing_5: {low: -1000, high: 1000, unit: ns, source: M16562.4A}
  zero_crossing_10: {low: -100, high: 100, unit: ns, source: M16562.4A}
  zero_crossing_15: {low: -75, high: 75, unit: ns, source: M16562.4A}
  zero_crossing_20: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_25: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_35: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_40: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_45: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_50: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_55: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_60: {low: -50, high: 50, unit: ns, source: M16562.4A}
  zero_crossing_symmetry: none  # category 1 may ask for {high: 5, unit: ns}
  late_carrier: {low: 99, high: 101, unit: kHz, source: M16562.4A}
  trailing_edge: {high: 0.0014, unit: of peak, source: M16562.4A}
  # A burst of 0.01 on a standard zero crossing moves it by 25 ns, the limit of pulse_timing.
  # What is steady or recurs is held to the trailing edge's level, wherever it stands out of noise.
  stray_emission: {high: 0.01, sustained: 0.0014, unit: of peak, source: project default}

  # Pulse to pulse
  pulse_amplitude: {high: 5, unit: "%", source: M16562.4A}
  group_amplitude: {high: 5, unit: "%", source: project default}  # as within a group
  pulse_ecd: {high: 0.5, unit: µs, source: M16562.4A}
  pulse_timing: {high: 25, unit: ns, source: M16562.4A}
  negative_pulse_offset: none  # where set, it is taken out of pulse_timing

  # Spectrum, as quoted from the standard by others
  energy_within: {low: 99, unit: "%", source: "M16562.4A, at second hand", confirmed: true}
  energy_below: {high: 0.5, unit: "%", source: "M16562.4A, at second hand", confirmed: true}
  energy_above: {high: 0.5, unit: "%", source: "M16562.4A, at second hand", confirmed: true}

  # Service
  missing_pulses: {high: 0, unit: "%", source: project default}
  blanking: {high: 0, unit: clashes, source: M16562.4A}
  emission_delay: {low: -100, high: 100, unit: ns, source: project default}
  group_jitter: {high: 25, unit: ns, source: project default}  # rms
  pulse_jitter: {high: 25, unit: ns, source: project default}  # rms
  timing_step: {high: 200, unit: ns, source: project default}
  eurofix_frames: {low: 100, unit: "%", source: project default}
  pps_offset: {low: -100, high: 100, unit: ns, source: project default}
  cri: {high: 10, unit: "%", source: project default}  # from each neighbour
