"""Resource counts and routed timing from open tools: ``python -m tercet_firmware.synth``."""
