# Acceptance test of a simulated eLoran station, with BPL played beside it: `hil accept acceptance`.
format: 1
details:  # printed on the report
  Station: Simulated station 4640 M
  Operator: ""

accept:  # docs/acceptance.md lists the keys
  gri_us: 46400
  code: master
  category: 1  # of the bundled limits, which are unconfirmed; or `limits: FILE`
  eurofix: true
  # The station under test on a simulated bench. A real bench ignores this.
  simulate:
    gri_us: 46400
    delay_us: 2000
    ecd_us: 0.4
    eurofix: true
    flaws:  # all within category 1; make pulse 4 come 40 ns late to see a failure
      timing_ns: {4: 12}
      amplitude: {8: 0.98}
      half_cycles: {3: 0.008}
      zero_crossings_ns: {15: 30, 45: -15}
      trailing_edge: 0.0006

scenario:  # the neighbours, which the rig plays; remove this section to receive only
  stations:
    - {gri_us: 60000, name: BPL, level_db: -10}

bench:  # for real instruments, see `--bench usrp-receive-only`
  transmitter: {kind: sim, rate_hz: 1000000, samples: real}
  receiver: {kind: sim, rate_hz: 1000000, samples: real}
  channel: {snr_db: 50, bits: 14}
