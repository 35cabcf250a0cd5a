"""What happens in this event? Legs, resonances, scales, and whether the amplitudes apply."""
