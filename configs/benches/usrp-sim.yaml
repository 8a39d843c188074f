# The real USRP driver on two simulated radios that share 10 MHz and PPS.
format: 1
transmitter:
  kind: usrp
  address: 127.0.0.1  # only a name here: the stand-in opens no socket
  reference: external
  max_level: 0.5
  simulate:
    model: N210
    # faults: [{kind: underflow, at_s: 3}]  # docs/hardware.md lists the kinds
receiver:
  kind: usrp
  address: 127.0.0.2
  reference: external
  simulate:
    model: X310
channel:
  gain_db: -6
  snr_db: 30
