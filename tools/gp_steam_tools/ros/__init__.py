"""All that needs ROS 2 and the built node."""
