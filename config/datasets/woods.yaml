# Lost in the Woods. The defaults also work. These values correct the clock offset to the ground truth, and give a
# consistent covariance. They are rounded from `gp_steam train --truth` on the first half, in the surveyed map.
/**/gp_steam:
  ros__parameters:
    noise_from: parameters              # the messages' variances ignore that the errors are correlated over seconds
    prior:
      qc: [0.17, 0.0003, 0.09]
    odometry:
      linear_stddev: 0.12
      lateral_stddev: 0.033
      angular_stddev: 0.026
    landmarks:
      delay: 0.06                       # not trained: the lidar's stamps are this late relative to the ground truth
      range_stddev: 0.23
      bearing_stddev: 0.078
    calibration:
      speed_scale: 0.999
      yaw_rate_scale: 1.044
      yaw_per_metre: -0.002
      travel_angle: -0.081
      odometry_delay: -0.065
