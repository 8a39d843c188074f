"""Ettus N2xx and X3x0 radios with LFTX and LFRX boards, through the `uhd` binding."""
