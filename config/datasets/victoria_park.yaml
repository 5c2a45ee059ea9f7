# Victoria Park: trees without ids, seen by a lidar on a car. The defaults also work.
/**/gp_steam:
  ros__parameters:
    prior:
      qc: [1.0, 0.1, 0.1]
    # Velocities come from one wheel and the steering angle. Their errors are correlated in time, so the noise is inflated.
    odometry:
      linear_stddev: 0.5
      lateral_stddev: 0.5
      angular_stddev: 0.2
    landmarks:
      range_stddev: 0.1
      bearing_stddev: 0.01
      # Beyond this range, only one beam hits a trunk.
      max_range: 40.0
