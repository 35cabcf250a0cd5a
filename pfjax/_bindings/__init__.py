"""Who calls? C, C++, Fortran, Mathematica and PyTorch."""
