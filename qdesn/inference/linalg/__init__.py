"""Design matrices, the Gaussian block, and BLAS inside kernels."""
