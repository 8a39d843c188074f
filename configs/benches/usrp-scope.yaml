# Template: a USRP with an LFTX, cabled to an oscilloscope. Fill in both addresses.
# 100 kHz is a protected navigation band: use a cable and an attenuator, never an antenna.
format: 1
transmitter:
  kind: usrp
  address: FILL-IN  # such as 192.168.10.2
  allow_transmit: false  # set to true once the output goes into a cable
  max_level: 0.5  # peak, as a share of full scale
receiver:
  kind: scope
  address: FILL-IN  # such as TCPIP::192.168.1.20::INSTR
  channel: 1
  probe: 1  # a plain cable, with a 50 ohm feed-through load at the scope
  range_v: 0.5  # a little above the largest peak
  rate_hz: 1000000  # the least that will do
  record_s: 2  # of each shot, if the memory holds it
  shots: 4
  trigger:
    source: signal  # or external
    level_v: 0.025  # above the noise, and under the peak of one pulse
