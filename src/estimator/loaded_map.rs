//! The map that a run starts from.

use std::fmt;
use std::sync::Arc;

use super::association::Catalogue;
use super::places::Survey;
use super::window::Border;
use super::{EstimatorError, Landmark, is_usable};
use crate::walls::PlacedPatch;
use crate::{Params, Time};

/// The most landmarks that a loaded map may hold.
pub const MAX_LANDMARKS: usize = 1_000_000;

/// All that a map holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    pub landmarks: Arc<[Landmark]>,
    pub patches: Arc<[PlacedPatch]>,
}

impl Map {
    pub fn is_empty(&self) -> bool {
        self.landmarks.is_empty() && self.patches.is_empty()
    }
}

/// Its size in words.
impl fmt::Display for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} landmarks", self.landmarks.len())?;
        if self.patches.is_empty() {
            Ok(())
        } else {
            write!(f, " and {} patches of walls", self.patches.len())
        }
    }
}

impl From<&[Landmark]> for Map {
    fn from(landmarks: &[Landmark]) -> Self {
        Self { landmarks: landmarks.into(), ..Self::default() }
    }
}

/// The map with its landmarks sorted by id.
pub fn checked(Map { landmarks: map, patches }: &Map, params: &Params) -> Result<Map, EstimatorError> {
    let refuse = |problem: String| Err(EstimatorError::Map(problem));
    if map.is_empty() && !patches.is_empty() && !params.scan.walls {
        return refuse("it holds only walls; set scan.enabled and scan.walls".to_owned());
    }
    if map.is_empty() && patches.is_empty() && params.map.fixed {
        return refuse("map.fixed is set, but there are no landmarks; set map.load".to_owned());
    }
    if map.len() > MAX_LANDMARKS {
        return refuse(format!("it has {} landmarks, and the limit is {MAX_LANDMARKS}", map.len()));
    }
    if let Some(bad) = map.iter().find(|landmark| !is_usable(Time::default(), &[landmark.x, landmark.y])) {
        return refuse(format!("landmark {} is at ({}, {})", bad.id, bad.x, bad.y));
    }
    let mut sorted = map.to_vec();
    sorted.sort_by_key(|landmark| landmark.id);
    match sorted.windows(2).find(|pair| pair[0].id == pair[1].id) {
        Some(pair) => refuse(format!("id {} is there twice", pair[0].id)),
        None => Ok(Map { landmarks: sorted.into(), patches: patches.clone() }),
    }
}

/// The estimator's tables with only the loaded landmarks in them. Memory for a large map takes longer to get than an
/// update may last, so they are made before the first and used again whenever the smoother starts anew.
#[derive(Default)]
pub struct Tables {
    pub border: Border,
    pub catalogue: Catalogue,
}

impl Tables {
    pub fn new(map: &[Landmark], params: &Params) -> Self {
        let mut tables = Self::default();
        tables.border.survey = Survey::new(map).into();
        tables.restored(map, params)
    }

    /// Forgets all that has been estimated.
    pub fn restored(mut self, map: &[Landmark], params: &Params) -> Self {
        let covariance =
            |landmark: &Landmark| (!params.map.fixed).then(|| landmark.prior_covariance(params.map.stddev));
        self.border.load(map.iter().map(|landmark| ([landmark.x, landmark.y], covariance(landmark))));
        self.catalogue.load(map);
        self
    }
}

impl Landmark {
    /// The covariance of a loaded landmark that is to be refined: its own if that is usable.
    pub(super) fn prior_covariance(&self, stddev: f64) -> [f64; 4] {
        const FLOOR: f64 = 1e-8;
        let usable = |[xx, xy, yx, yy]: &[f64; 4]| {
            *xx >= 0.0 && *yy >= 0.0 && (xx + yy).is_finite() && (xy + yx).powi(2) <= 4.0 * xx * yy
        };
        let [xx, xy, yx, yy] =
            self.covariance.filter(usable).unwrap_or([stddev * stddev, 0.0, 0.0, stddev * stddev]);
        [xx + FLOOR, (xy + yx) / 2.0, (xy + yx) / 2.0, yy + FLOOR]
    }
}
