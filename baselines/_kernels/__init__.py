"""The optimizers' compiled loops. They follow the conventions of `ma_gym._kernels`."""
