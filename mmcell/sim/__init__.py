"""The SimPy processes, and the schemes that they run."""
