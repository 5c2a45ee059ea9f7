# A simulated TurtleBot3 Waffle among the nine pillars of turtlebot3_world.
/**:
  ros__parameters:
    scan:
      enabled: true
    sensor:
      pose: [-0.064, 0.0, 0.0]          # base_scan on the Waffle, for bags without /tf_static
