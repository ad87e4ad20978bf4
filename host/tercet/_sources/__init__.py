"""Where visibilities come from: files, arrays in memory and the network."""
