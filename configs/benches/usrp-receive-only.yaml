# Template: an N2xx or X3x0 with an LFRX captures a station, starting on a PPS edge.
# Fill in the address, then run `hil doctor` on this file. See docs/hardware.md.
format: 1
transmitter: none
receiver:
  kind: usrp
  address: FILL-IN  # the radio's IP address, such as 192.168.10.2
  rate_hz: 1000000
  connector: A  # RXA on the LFRX
  reference: external  # 10 MHz and PPS; or gpsdo; internal gives the capture no epoch
