//! The occupancy grid on `map`. It is drawn on a thread of its own, so that no other output waits for it.

use std::sync::Arc;
use std::time::Instant;

use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};
use r2r::{Publisher, QosProfile};

use super::{MAP_POLL, send};
use crate::node::convert;
use crate::node::shared::Shared;
use crate::walls::{Grid, Occupancy, PlacedPatch};
use crate::{Pose, Time, Trajectory};

/// Metres and radians by which a patch must move for the grid to be drawn again: half a cell, near and at 10 m.
const VISIBLE: [f64; 2] = [0.025, 0.0025];
/// Drawing rests for this many times as long as it took, so that a large map takes only a share of one core.
const REST: u32 = 4;

pub fn publisher(node: &mut r2r::Node) -> r2r::Result<Publisher<OccupancyGrid>> {
    node.create_publisher("map", QosProfile::default().keep_last(1).transient_local())
}

/// Publishes the grid whenever it changes, read or not: a late reader gets the last one sent.
pub async fn keep_published(publisher: Option<Publisher<OccupancyGrid>>, shared: &Shared) {
    let Some(publisher) = publisher else { return std::future::pending().await };
    let mut drawn: Arc<[PlacedPatch]> = Arc::default();
    loop {
        let (output, started) = (shared.output(), Instant::now());
        if !looks_alike(&drawn, &output.snapshot.patches) {
            drawn = output.snapshot.patches.clone();
            let time = output.snapshot.trajectory.as_ref().map(Trajectory::end).or(shared.clock.now());
            let (publisher, patches, frames) = (publisher.clone(), drawn.clone(), output.frames.clone());
            let draw = move || {
                let grid = Grid::of_map(&patches).unwrap_or_else(Grid::blank);
                send(&publisher, &message(&grid, time.unwrap_or_default(), &frames.map));
            };
            if let Err(cause) = tokio::task::spawn_blocking(draw).await {
                tracing::error!("the grid was not drawn; please report this: {cause}");
            }
        }
        drop(output);
        tokio::time::sleep(MAP_POLL + REST * started.elapsed()).await;
    }
}

fn looks_alike(old: &[PlacedPatch], new: &[PlacedPatch]) -> bool {
    let is_alike = |(old, new): (&PlacedPatch, &PlacedPatch)| {
        Arc::ptr_eq(&old.views, &new.views) && old.pose.is_near(&new.pose, VISIBLE)
    };
    old.len() == new.len() && old.iter().zip(new).all(is_alike)
}

fn message(grid: &Grid, time: Time, frame: &str) -> OccupancyGrid {
    let value = |cell: &Occupancy| match cell {
        Occupancy::Unknown => -1,
        Occupancy::Free => 0,
        Occupancy::Occupied => 100,
    };
    let corner = convert::pose_stamped(time, frame, Pose::new(grid.corner[0], grid.corner[1], 0.0));
    let info = MapMetaData {
        map_load_time: convert::stamp(time),
        resolution: grid.resolution as f32,
        width: grid.width as u32,
        height: grid.height as u32,
        origin: corner.pose,
    };
    OccupancyGrid { header: corner.header, info, data: grid.cells.iter().map(value).collect() }
}
