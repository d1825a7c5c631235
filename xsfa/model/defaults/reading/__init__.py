"""What an array shows of itself before any model is fitted: order, cycles, units and range."""
