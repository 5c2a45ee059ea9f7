# Lost in the Woods. The defaults solve it; these put it on the truth's clock, and give an honest covariance against
# that truth. They are what `gp_steam train --truth` finds on the first half in the surveyed map, rounded.
/**/gp_steam:
  ros__parameters:
    noise_from: parameters              # the messages state the scatter, but the errors persist for seconds
    prior:
      qc: [0.17, 0.0003, 0.09]
    odometry:
      linear_stddev: 0.12
      lateral_stddev: 0.033
      angular_stddev: 0.026
    landmarks:
      delay: 0.06                       # given, not trained: the laser's stamps are this much later than the truth's
      range_stddev: 0.23
      bearing_stddev: 0.078
    calibration:
      speed_scale: 0.999
      yaw_rate_scale: 1.044
      yaw_per_metre: -0.002
      travel_angle: -0.081
      odometry_delay: -0.065
