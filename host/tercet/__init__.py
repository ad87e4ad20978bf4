"""A real-time bispectrum trigger for millisecond radio transients at interferometers."""

from tercet._version import __version__

__all__ = ["__version__"]
