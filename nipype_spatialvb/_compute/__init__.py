"""What the compiled kernels share: compilation, threads and packed matrices."""
