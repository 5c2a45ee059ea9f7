# Every parameter at its default, for the node and for the command line. Units are SI, angles radians.
# Your own file needs only the lines that differ. ROS cannot write "unset", so such lines are comments.
/**:
  ros__parameters:
    publish_rate: 10.0                  # updates and outputs per second
    publish_tf: true                    # publish map -> odom, or map -> base where there is no odometry
    extrapolate_to_now: false           # carry `pose` and `odometry` forward to the present moment
    window: 5.0                         # seconds still being revised; older measurements are dropped
    noise_from: message                 # message: its variance where usable, else the parameter; or parameters
    adapt_noise: true                   # raise the noise and prior.qc where the data show more; set slip aside
    # initial_pose: [0.0, 0.0, 0.0]     # x, y, yaw at the first stamp; unset: the origin, or found in a loaded map
    initial_pose_stddev: [0.5, 0.5, 0.25]  # how far initial_pose may be off in a loaded map

    frames:
      map: map                          # the frame of the map and of every output
      odom: ""                          # empty: as the odometry message says, else odom
      base: ""                          # empty: as the odometry message says, else base_link

    prior:
      kind: body_velocity               # body_velocity (nonlinear), world_velocity (linear) or matern
      qc: [0.1, 0.01, 1.0]              # power spectral density of acceleration: m^2/s^3, m^2/s^3, rad^2/s^3
      length_scale: 60.0                # seconds; for matern only

    knots:
      spacing: 0.1                      # seconds between states; 0 puts one at every measurement time
      adaptive: false                   # keep states only where the innovations ask for them

    odometry:
      enabled: true                     # use wheel odometry
      source: auto                      # topic, tf (odom -> base on /tf), or auto: /tf until the topic is heard
      lateral: true                     # use its sideways speed too
      linear_stddev: 0.05               # noise of the forward speed, m/s
      lateral_stddev: 0.1               # noise of the sideways speed, m/s
      angular_stddev: 0.05              # noise of the yaw rate, rad/s

    imu:
      enabled: false                    # use the gyro on `imu`, and estimate its bias
      angular_stddev: 0.01              # noise of its rate, rad/s

    calibration:
      enabled: true                     # estimate the values below and the gyro's bias; false holds them as given
      speed_scale: 1.0                  # where each estimate starts: the odometry's speed over the true one
      yaw_rate_scale: 1.0               # its yaw rate over the true one
      yaw_per_metre: 0.0                # radians that it turns too far to the left for each metre driven
      travel_angle: 0.0                 # the direction in which the base moves when it says straight ahead
      odometry_delay: 0.0               # seconds by which its stamps are later than the sightings'

    landmarks:
      range_stddev: 0.05                # noise of the range, m
      bearing_stddev: 0.02              # noise of the bearing, rad
      use_ids: true                     # false: treat every id as unknown
      max_range: 1000.0                 # sightings beyond this many metres are dropped
      tf_prefix: ""                     # frames on /tf named this and a number are sightings, as in "tag36h11:"
      delay: 0.0                        # seconds by which the sightings' stamps are known to be late

    robust:
      kind: huber                       # huber, cauchy or geman_mcclure; none: no loss, gate, calibration or adaptation
      scale: 3.0                        # standard deviations at which the loss leaves the parabola
      gate: 6.0                         # standard deviations beyond which an identified sighting is an outlier

    association:
      gate: 3.5                         # standard deviations within which a sighting with no id may match
      confirmations: 5                  # sightings that confirm a new landmark

    # sensor.pose: [0.0, 0.0, 0.0]      # the sensor's x, y, yaw on the base, for when TF does not say

    map:
      load: ""                          # a map file to start from
      fixed: false                      # localize only: the loaded landmarks are exact, and none are added
      stddev: 0.02                      # m, of a loaded landmark with no covariance, unless the map is fixed
      save: ""                          # a map file to keep up to date
      save_interval: 30.0               # seconds between the node's saves; 0: only on request and at shutdown

    trajectory:
      step: 0.1                         # seconds between published or written poses
      history: 60.0                     # seconds that the node keeps and publishes
      horizon: 2.0                      # seconds past the newest measurement that a query may ask for

    scan:
      enabled: false                    # find landmarks in `scan`
      delay: 0.0                        # seconds by which the scans' stamps are known to be late
      poles: true                       # take round, free-standing objects as landmarks
      walls: false                      # also use the walls, corners and furniture of a building, and publish `map`
      min_radius: 0.03                  # m, of the thinnest pole
      max_radius: 0.25                  # m, of the thickest pole; also half the widest reflector
      min_beams: 4                      # the fewest beams that must hit a pole
      range_stddev: 0.01                # m, noise of one beam's range
      reflector_intensity: 0.0          # beams at least this bright hit a reflector; 0: look for none
      reflector_radius: 0.0             # m, of cylindrical reflectors; 0: flat ones
      beam_times: true                  # false: stamp the whole scan at once, ignoring time_increment
      beam_order: auto                  # stated: the first beam is measured first; reversed: last; auto: found from the data
