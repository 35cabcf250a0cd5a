"""Is it good enough? The ladder, scheduling on devices, and the evaluator."""
