"""MicroPython sources, exported flat beside the generated kernels. Internal: use `quietloop`."""
