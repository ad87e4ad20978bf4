"""The cocotb benches, and the faults that show they can fail. See docs/verification.md."""
