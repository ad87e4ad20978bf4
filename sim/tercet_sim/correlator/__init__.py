"""A correlator emulator: it streams, keeps a ring, and dumps when any kind of link tells it to."""
