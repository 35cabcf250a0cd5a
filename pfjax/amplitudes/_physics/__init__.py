"""The physics around the partial amplitudes: subprocesses, squares, schemes and weights."""
