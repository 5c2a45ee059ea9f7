"""What the launch files share, and the small programs that they start."""
