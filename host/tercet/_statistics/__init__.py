"""How the detection statistics behave on noise, and the thresholds that follow."""
