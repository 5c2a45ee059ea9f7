//! Why the input stage drops things.

crate::tally::reasons! {
    NOT_FINITE "not_finite": "a value is NaN or infinite; check the driver";
    BAD_RANGE "range_not_positive": "a range is zero or less; leave out what the sensor did not see";
    TOO_FAR "beyond_max_range": "a range is beyond landmarks.max_range; raise it if the sensor sees that far";
    ABSURD "absurd_value": "a speed, bearing or time offset is beyond any robot; check the units (m, rad, s)";
    DEGREES "bearing_in_degrees": "the bearings look like degrees; publish radians";
    BAD_ROTATION "bad_quaternion": "a quaternion is zero or far from unit length; no rotation is w = 1";
    POSE_JUMP "pose_jump": "the odometry pose jumped, as when a driver restarts; fill in the twist to avoid this";
    ZERO_STAMP "zero_stamp": "header.stamp is zero or negative; stamp each message with the time it was measured";
    STAMP_AHEAD "stamp_ahead": "a stamp was far ahead of the messages around it; check the driver's clock";
    FROZEN "frozen_stamp":
        "the stamps stand still while messages keep coming; check the driver's clock, and that /clock is running";
    TOO_LATE "too_late": "it is older than the window; cut the sensor's delay or raise the window parameter";
    OTHER_CLOCK "other_clock":
        "the topic is on another clock than the rest; synchronise the computers and set use_sim_time alike everywhere";
    TOO_LARGE "too_large": "a message is past a size limit (see docs/inputs.md); split it or thin it out";
    BAD_FRAME "bad_frame": "a frame name is empty, over 256 bytes, or its own parent; check the publisher";
    WRONG_FRAME "wrong_frame": "the pose is not in the map frame; set RViz's fixed frame to frames.map";
    TILTED "sensor_tilted":
        "the sensor frame's z axis is over 60 degrees from vertical; give range and bearing in a frame with z up, or publish points";
    STALE_TRANSFORM "stale_transform":
        "a moving transform between the base and the sensor does not reach its stamp; check who publishes it on /tf";
    WORLD_FRAME "world_frame":
        "the points are in the map frame, or in an odom frame that /tf does not join to the base; publish them in the sensor's frame";
    NOT_ON_ROBOT "not_on_robot":
        "TF puts the sensor on another robot or in the world; if it is on this one, set frames.base";
    RAW_CLOUD "raw_cloud":
        "`landmarks` carries a raw lidar or depth cloud, not one point for each landmark; give it a detector's output, or give a LaserScan to `scan` and set scan.enabled";
    BAD_CLOUD "bad_cloud": "a point cloud lacks float x and y fields, or is shorter than it says; check the publisher";
    NOT_A_POINT "not_a_point": "the markers are only lines, triangles or text; publish a shape or a listed point for each landmark";
    NO_GYRO "no_gyro": "the IMU says that it has no angular velocity; give `imu` a topic that has, often imu/data_raw";
    BAD_SCAN "bad_scan": "a scan's angles are not finite or do not advance; check the driver";
    DISABLED "disabled": "the input is turned off by odometry.enabled, odometry.source, scan.enabled or imu.enabled";
    RESET "reset": "it was still waiting when the estimator was reset; nothing needs doing";
    OTHER_PASS "other_pass":
        "the stamps jump back and only the longest pass is solved; split the bag to solve another";
}
