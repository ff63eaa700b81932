"""Labels, steps, clocks and holiday lists."""
