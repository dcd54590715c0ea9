"""The checks of `athenafarm doctor`."""
