//! What a pipeline on a running robot needs beyond one that replays a bag.

use super::{Output, Pipeline};
use crate::estimator::Map;
use crate::{EstimatorError, Params};

impl Pipeline {
    pub fn new(params: &Params, map: Map) -> Result<Self, EstimatorError> {
        Self::start(params, map, false)
    }

    /// Updates now, with everything pushed so far that does not wait for a later message.
    pub fn update(&mut self) -> Output {
        self.pass.update(&mut self.context)
    }

    /// Whether `update` has anything new to take in.
    pub fn has_news(&self) -> bool {
        self.pass.has_news
    }

    /// Takes new values of the parameters that the input stage reads.
    pub fn retune(&mut self, params: &Params) {
        let own = &mut self.context.params;
        own.publish_rate = params.publish_rate;
        own.publish_tf = params.publish_tf;
        own.noise_from = params.noise_from;
        own.odometry = params.odometry.clone();
        own.landmarks = params.landmarks.clone();
        own.imu = params.imu.clone();
        own.scan = params.scan.clone();
        own.sensor = params.sensor.clone();
    }

    pub fn map(&self) -> Map {
        self.pass.estimator.whole_map()
    }
}
