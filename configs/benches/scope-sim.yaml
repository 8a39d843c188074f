# The USRP and scope drivers, run against a stand-in radio and a simulated scope on loopback.
format: 1
transmitter:
  kind: usrp
  address: 127.0.0.1
  simulate: {}
receiver:
  kind: scope
  record_s: 2
  shots: 3
  simulate:
    # or rigol-ds1000z, rigol-mso5000, rigol-dho, tektronix-mso, tektronix-mdo, siglent
    model: keysight
    faults: []  # such as [roll] or [no_trigger]; docs/oscilloscopes.md lists them
channel:
  snr_db: 30
