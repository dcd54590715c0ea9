"""The steps of Main, in one process."""
