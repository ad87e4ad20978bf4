"""HLS kernels and the generator that compiles them to Verilog. Internal to tercet."""
