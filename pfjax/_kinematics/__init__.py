"""The kinematics of a point: invariants, orderings, momenta, regions and phase space."""
