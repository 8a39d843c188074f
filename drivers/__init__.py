"""Where samples come from and go to: radios, oscilloscopes, files and their simulations."""
