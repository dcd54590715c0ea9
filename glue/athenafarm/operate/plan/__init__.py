"""`plan`: what the next run would do, found by running its own code up to its commits."""
