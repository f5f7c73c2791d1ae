"""Running chains: seeds, threads and progress, the compiled samplers, and NUTS."""
