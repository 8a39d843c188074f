# Template: one X300 or X310 with an LFTX and an LFRX, looped back through an attenuator.
# Fill in the address, then run `hil doctor` on this file. See docs/hardware.md.
format: 1
transmitter:
  kind: usrp
  address: FILL-IN  # the radio's IP address, such as 192.168.10.2
  rate_hz: 1000000
  slot: A  # or B: where the LFTX is fitted
  connector: A  # TXA on the LFTX
  reference: internal  # or external (10 MHz and PPS), gpsdo
  # 100 kHz is a protected navigation band: cable and attenuator only, never an antenna.
  allow_transmit: false  # true once the cable is in place
  max_level: 0.25  # no sample passes this share of full scale
receiver:
  kind: usrp
  address: FILL-IN  # the same radio, or a second one
  rate_hz: 1000000
  slot: A  # or B: where the LFRX is fitted
  connector: A  # RXA on the LFRX
  reference: internal  # a second radio: external for both
