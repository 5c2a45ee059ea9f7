//! The definitions that a bag carries, so that tools without this package can decode it.

use crate::input::table::MessageType;

const DEFINITIONS: &[(&str, &[&str])] = &[
    ("builtin_interfaces/Time", &["int32 sec", "uint32 nanosec"]),
    ("std_msgs/Header", &["builtin_interfaces/Time stamp", "string frame_id"]),
    ("geometry_msgs/Point", &["float64 x", "float64 y", "float64 z"]),
    ("geometry_msgs/Vector3", &["float64 x", "float64 y", "float64 z"]),
    ("geometry_msgs/Quaternion", &["float64 x 0", "float64 y 0", "float64 z 0", "float64 w 1"]),
    ("geometry_msgs/Pose", &["geometry_msgs/Point position", "geometry_msgs/Quaternion orientation"]),
    ("geometry_msgs/PoseWithCovariance", &["geometry_msgs/Pose pose", "float64[36] covariance"]),
    (
        "geometry_msgs/PoseWithCovarianceStamped",
        &["std_msgs/Header header", "geometry_msgs/PoseWithCovariance pose"],
    ),
    ("geometry_msgs/Twist", &["geometry_msgs/Vector3 linear", "geometry_msgs/Vector3 angular"]),
    ("geometry_msgs/TwistWithCovariance", &["geometry_msgs/Twist twist", "float64[36] covariance"]),
    ("geometry_msgs/Transform", &["geometry_msgs/Vector3 translation", "geometry_msgs/Quaternion rotation"]),
    (
        "geometry_msgs/TransformStamped",
        &["std_msgs/Header header", "string child_frame_id", "geometry_msgs/Transform transform"],
    ),
    ("tf2_msgs/TFMessage", &["geometry_msgs/TransformStamped[] transforms"]),
    (
        "nav_msgs/Odometry",
        &[
            "std_msgs/Header header",
            "string child_frame_id",
            "geometry_msgs/PoseWithCovariance pose",
            "geometry_msgs/TwistWithCovariance twist",
        ],
    ),
    (
        "sensor_msgs/Imu",
        &[
            "std_msgs/Header header",
            "geometry_msgs/Quaternion orientation",
            "float64[9] orientation_covariance",
            "geometry_msgs/Vector3 angular_velocity",
            "float64[9] angular_velocity_covariance",
            "geometry_msgs/Vector3 linear_acceleration",
            "float64[9] linear_acceleration_covariance",
        ],
    ),
    (
        "sensor_msgs/LaserScan",
        &[
            "std_msgs/Header header",
            "float32 angle_min",
            "float32 angle_max",
            "float32 angle_increment",
            "float32 time_increment",
            "float32 scan_time",
            "float32 range_min",
            "float32 range_max",
            "float32[] ranges",
            "float32[] intensities",
        ],
    ),
    (
        "gp_steam/LandmarkObservation",
        &[
            "int32 UNKNOWN_ID=-1",
            "int32 id -1",
            "float64 range",
            "float64 bearing",
            "float64 range_variance",
            "float64 bearing_variance",
            "float64 time_offset",
        ],
    ),
    (
        "gp_steam/LandmarkObservations",
        &["std_msgs/Header header", "gp_steam/LandmarkObservation[] observations"],
    ),
];

/// The type's fields followed by those of every type that it uses, in MCAP's `ros2msg` encoding.
pub(super) fn definition(kind: MessageType) -> String {
    let find = |wanted: &str| DEFINITIONS.iter().find(|(name, _)| *name == wanted);
    let mut used = Vec::from_iter(find(&kind.name().replace("/msg/", "/")));
    let (mut text, mut next) = (String::new(), 0);
    while let Some((name, fields)) = used.get(next).copied() {
        if next > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        for field in *fields {
            text += &format!("{field}\n");
            let inner = field.split([' ', '[']).next().and_then(find);
            used.extend(inner.filter(|inner| !used.contains(inner)));
        }
        next += 1;
    }
    text
}
