"""The ``pynq`` engine: the firmware on a board."""
