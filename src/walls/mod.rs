//! The geometry of walls and furniture: scans, the patches of map that they make, and matching one to the other.

mod grid;
mod patch;
mod registration;
mod search;
mod surface;
mod sweep;
mod view;

pub use grid::{Grid, Occupancy};
pub use patch::{Agreement, Patch, PlacedPatch};
pub use registration::{Match, Matcher, Target};
pub use search::{Region, SEARCH_REACH, search};
pub use sweep::Sweep;
pub use view::{Hit, MAX_RANGE, View};
