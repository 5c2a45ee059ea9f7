# UTIAS MRCLAM: landmarks seen by a camera, and commanded speeds in place of odometry. The defaults also work.
/**/gp_steam:
  ros__parameters:
    odometry:
      linear_stddev: 0.1
      lateral_stddev: 0.05
      angular_stddev: 0.2
    landmarks:
      range_stddev: 0.1
