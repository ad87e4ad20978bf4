"""The front end (weight, flag, subtract, dedisperse) and the bispectra, per kind of hardware."""
