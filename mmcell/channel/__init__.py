"""The truth: people, paths, blockage and channel models."""
