"""Theory: computed cross-rate interference, and the choice of GRIs."""
