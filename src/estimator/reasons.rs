//! Why the estimator drops a measurement.

use crate::Reason;
use crate::solver::NotDefinite;

/// Why some sightings of even a sound sensor are left out.
pub const ORDINARY: [Reason; 4] = [OUTLIER, AMBIGUOUS, UNCONFIRMED, NO_MATCH];

crate::tally::reasons! {
    UNUSABLE "unusable":
        "a value or variance is not finite, not positive or absurdly large; check the driver";
    TOO_LATE "too_late": "it is older than the window; raise `window`, or check the sensors' clocks";
    SPIKE "spike": "it is far from the readings before and after it; if many do, check the driver";
    OUTLIER "outlier":
        "it is too far from its landmark; if many do, check the ids, the sensor's mount and the stated noise";
    AMBIGUOUS "ambiguous":
        "it fits more than one landmark, or one too poorly to be sure; if many do, check the stated noise";
    UNCONFIRMED "unconfirmed":
        "what it saw was not seen often enough to be a landmark; if it is one, lower `association.confirmations`";
    NO_MATCH "no_match":
        "too little of the scan fits the walls seen so far; if many do, check the lidar's view, its range and its mount";
    NOT_IN_MAP "not_in_map": "the fixed map has no such landmark; add it to the map, or turn `map.fixed` off";
    MAP_FULL "map_full":
        "there are more than 500 landmarks in the window or 5,000 in an estimated map, where a patch of walls counts as two; lower `landmarks.max_range`, or localize with `map.fixed`";
    NOT_LOCALIZED "not_localized":
        "the robot had not yet found itself in the loaded map; give `initial_pose`, or bring more landmarks into view";
    SOLVE_FAILED "solve_failed":
        "the solve failed and went on from the last good estimate; check `prior.qc` and the stated noise";
}

impl From<NotDefinite> for Reason {
    fn from(_: NotDefinite) -> Self {
        SOLVE_FAILED
    }
}
