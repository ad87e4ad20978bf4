"""Models and simulators of the firmware, the sky and a correlator. Internal to tercet."""
