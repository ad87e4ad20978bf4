"""Board profiles, Vivado scripts and constraints. Internal to tercet."""
