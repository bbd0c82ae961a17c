"""The truth: arrays, paths, mobility, blockage and channel models."""
