# Every parameter at its default, for the node and for the command line. Units are SI; angles are in radians.
# Your own file needs only the lines that differ. Parameters that are unset by default are commented out.
/**:
  ros__parameters:
    publish_rate: 10.0                  # updates and outputs per second
    publish_tf: true                    # publish map -> odom, or map -> base if there is no odometry
    extrapolate_to_now: false           # extrapolate `pose` and `odometry` to the current time
    window: 5.0                         # seconds in the sliding window; older measurements are dropped
    noise_from: message                 # message: use the messages' variances if valid; parameters: always use *_stddev
    adapt_noise: true                   # adapt the noise and prior.qc to the data, and ignore odometry during wheel slip
    # initial_pose: [0.0, 0.0, 0.0]     # x, y, yaw at the first stamp; unset: the origin, or search the loaded map
    initial_pose_stddev: [0.5, 0.5, 0.25]  # standard deviations of initial_pose in a loaded map

    frames:
      map: map                          # the frame of the map and of every output
      odom: ""                          # empty: taken from the odometry message, or else odom
      base: ""                          # empty: taken from the odometry message, or else base_link

    prior:
      kind: body_velocity               # body_velocity (nonlinear), world_velocity (linear) or matern
      qc: [0.1, 0.01, 1.0]              # power spectral density of acceleration: m^2/s^3, m^2/s^3, rad^2/s^3
      length_scale: 60.0                # seconds; for matern only

    knots:
      spacing: 0.1                      # seconds between states; 0 puts one at every measurement time
      adaptive: false                   # keep only the states that the measurements need, up to 4 s apart

    odometry:
      enabled: true                     # use wheel odometry
      source: auto                      # topic, tf (odom -> base on /tf), or auto: /tf until the topic has a message
      lateral: true                     # also use its lateral speed
      linear_stddev: 0.05               # noise of the forward speed, m/s
      lateral_stddev: 0.1               # noise of the lateral speed, m/s
      angular_stddev: 0.05              # noise of the yaw rate, rad/s

    imu:
      enabled: false                    # use the gyro on `imu`, and estimate its bias
      angular_stddev: 0.01              # noise of its rate, rad/s

    calibration:
      enabled: true                     # estimate the values below, starting from these, and the gyro's bias; false fixes them
      speed_scale: 1.0                  # initial ratio of the odometry's speed to the true speed
      yaw_rate_scale: 1.0               # initial ratio of the odometry's yaw rate to the true yaw rate
      yaw_per_metre: 0.0                # initial heading error of the odometry, in radians to the left per metre driven
      travel_angle: 0.0                 # initial direction of travel in the base frame when the odometry reports straight ahead
      odometry_delay: 0.0               # initial latency of the odometry relative to the landmark sensor, s

    landmarks:
      range_stddev: 0.05                # noise of the range, m
      bearing_stddev: 0.02              # noise of the bearing, rad
      use_ids: true                     # false: treat every id as unknown
      max_range: 1000.0                 # sightings beyond this many metres are dropped
      tf_prefix: ""                     # /tf frames named this prefix plus a number are tag detections, as in "tag36h11:"
      delay: 0.0                        # known latency, subtracted from the sightings' stamps, s

    robust:
      kind: huber                       # huber, cauchy or geman_mcclure; none: no loss, gate, calibration or adaptation
      scale: 3.0                        # standard deviations at which the robust loss stops being quadratic
      gate: 6.0                         # standard deviations beyond which a sighting with an id is an outlier

    association:
      gate: 3.5                         # standard deviations within which a sighting without an id may match a landmark
      confirmations: 5                  # sightings needed to confirm a new landmark

    # sensor.pose: [0.0, 0.0, 0.0]      # the sensor's x, y, yaw on the base, used if TF has no transform

    map:
      load: ""                          # a map file to start from
      fixed: false                      # localize only: the loaded landmarks are exact, and none are added
      stddev: 0.02                      # standard deviation of a loaded landmark without a covariance, m; unused if the map is fixed
      save: ""                          # the file to which the map is saved
      save_interval: 30.0               # seconds between the node's saves; 0: only on request and at shutdown

    trajectory:
      step: 0.1                         # seconds between published or written poses
      history: 60.0                     # seconds of trajectory that the node keeps and publishes
      horizon: 2.0                      # seconds past the newest measurement that a query may ask for

    scan:
      enabled: false                    # find landmarks in `scan`
      delay: 0.0                        # known latency, subtracted from the scans' stamps, s
      poles: true                       # use round, free-standing objects as landmarks
      walls: false                      # also use the walls, corners and furniture of a building, and publish `map`
      min_radius: 0.03                  # radius of the thinnest pole, m
      max_radius: 0.25                  # radius of the thickest pole, m; also half the width of the widest reflector
      min_beams: 4                      # the fewest beams that must hit a pole
      range_stddev: 0.01                # noise of one beam's range, m
      reflector_intensity: 0.0          # least intensity of a beam that hits a reflector; 0: no reflectors
      reflector_radius: 0.0             # radius of cylindrical reflectors, m; 0: flat reflectors
      beam_times: true                  # deskew using time_increment; false gives every beam the scan's stamp
      beam_order: auto                  # stated: the first beam is measured first; reversed: last; auto: detect it
