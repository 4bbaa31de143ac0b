"""The course of one epidemic: final size, outbreak probability, age profiles and phase portraits."""
