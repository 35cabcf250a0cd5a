"""Is it good enough? Checks of the input, scheduling, the ladder and the evaluator."""
