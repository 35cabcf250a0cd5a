"""What is its value? The kernel, which is handed a region, a system and an arithmetic."""
