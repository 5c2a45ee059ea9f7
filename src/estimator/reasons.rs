//! Why the estimator drops a measurement.

use crate::Reason;

/// Why some sightings of even a sound sensor are left out.
pub const ORDINARY: [Reason; 3] = [OUTLIER, AMBIGUOUS, UNCONFIRMED];

pub const UNUSABLE: Reason = Reason {
    name: "unusable",
    advice: "a value or variance is not finite, not positive or absurdly large; check the driver",
};
pub const TOO_LATE: Reason = Reason {
    name: "too_late",
    advice: "it is older than the window; raise `window`, or check the sensors' clocks",
};
pub const OUTLIER: Reason = Reason {
    name: "outlier",
    advice: "it is too far from its landmark; if many do, check the ids, the sensor's mount and the stated noise",
};
pub const AMBIGUOUS: Reason = Reason {
    name: "ambiguous",
    advice: "it fits more than one landmark, or one too poorly to be sure; if many do, check the stated noise",
};
pub const UNCONFIRMED: Reason = Reason {
    name: "unconfirmed",
    advice: "what it saw was not seen often enough to be a landmark; if it is one, lower `association.confirmations`",
};
pub const NOT_IN_MAP: Reason = Reason {
    name: "not_in_map",
    advice: "the fixed map has no such landmark; add it to the map, or turn `map.fixed` off",
};
pub const MAP_FULL: Reason = Reason {
    name: "map_full",
    advice: "there are more than 500 landmarks in the window or 5,000 in an estimated map; lower `landmarks.max_range`, or localize with `map.fixed`",
};
pub const NOT_LOCALIZED: Reason = Reason {
    name: "not_localized",
    advice: "the robot had not yet found itself in the loaded map; give `initial_pose`, or bring more landmarks into view",
};
pub const SOLVE_FAILED: Reason = Reason {
    name: "solve_failed",
    advice: "the solve failed and went on from the last good estimate; check `prior.qc` and the stated noise",
};
