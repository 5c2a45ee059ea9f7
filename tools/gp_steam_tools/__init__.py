"""The Python behind scripts/, which the tests under tests/ros also use. It is not installed."""
