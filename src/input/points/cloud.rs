//! `sensor_msgs/PointCloud2`: a detector's list of landmarks, or by mistake a sensor's raw output.

use nalgebra::Vector3;

use super::MAX_SIGHTINGS;
use crate::input::message::{Header, PointsMessage};
use crate::input::reasons::{BAD_CLOUD, RAW_CLOUD};

const FLOAT32: u8 = 7;
const FLOAT64: u8 = 8;
/// Fewer points are no sweep, however close together they are, as on a board of tags.
const FEWEST_RAW: usize = 50;
/// A sensor's beams end nearer to each other than this share of the range (3°) and this many metres.
/// Landmarks that mostly stood so close could not be told apart.
const BEAM_SPACING: [f64; 2] = [0.05, 0.5];

/// `sensor_msgs/PointField`.
pub struct Field {
    pub name: String,
    pub offset: u32,
    pub datatype: u8,
}

pub struct Cloud<'a> {
    pub height: u32,
    pub width: u32,
    pub fields: Vec<Field>,
    pub is_bigendian: bool,
    pub point_step: u32,
    pub row_step: u32,
    pub data: &'a [u8],
}

impl Cloud<'_> {
    /// Each point as a sighting. A raw cloud is refused, and a large one without being read.
    pub fn points(&self, header: Header) -> PointsMessage {
        let count = u64::from(self.height) * u64::from(self.width);
        if count > self.data.len() as u64 {
            return PointsMessage::refusing(header, BAD_CLOUD, 1);
        } else if count > MAX_SIGHTINGS as u64 {
            return PointsMessage::refusing(header, RAW_CLOUD, count);
        }
        match (0..count).map(|index| self.position(index)).collect::<Option<Vec<_>>>() {
            None => PointsMessage::refusing(header, BAD_CLOUD, count),
            Some(all) if traces_surfaces(&all) => PointsMessage::refusing(header, RAW_CLOUD, count),
            Some(all) => PointsMessage::anonymous(header, all),
        }
    }

    fn position(&self, index: u64) -> Option<[f64; 3]> {
        let (row, column) = (index / u64::from(self.width), index % u64::from(self.width));
        let start = row * u64::from(self.row_step) + column * u64::from(self.point_step);
        let point = self.data.get(usize::try_from(start).ok()?..)?.get(..self.point_step as usize)?;
        let field = |name: &str| self.fields.iter().find(|field| field.name == name);
        let read = |field: &Field| {
            let bytes = point.get(field.offset as usize..)?;
            Some(match (field.datatype, self.is_bigendian) {
                (FLOAT32, false) => f32::from_le_bytes(*bytes.first_chunk()?).into(),
                (FLOAT32, true) => f32::from_be_bytes(*bytes.first_chunk()?).into(),
                (FLOAT64, false) => f64::from_le_bytes(*bytes.first_chunk()?),
                (FLOAT64, true) => f64::from_be_bytes(*bytes.first_chunk()?),
                _ => return None,
            })
        };
        Some([read(field("x")?)?, read(field("y")?)?, field("z").map_or(Some(0.0), read)?])
    }
}

/// Whether most points have another within a beam's spacing.
fn traces_surfaces(positions: &[[f64; 3]]) -> bool {
    let hits = positions.iter().map(|&position| Vector3::from(position));
    let hits: Vec<_> = hits.filter(|hit| hit.norm().is_normal()).collect();
    let has_neighbour = |&(index, hit): &(usize, &Vector3<f64>)| {
        let reach = (BEAM_SPACING[0] * hit.norm()).min(BEAM_SPACING[1]);
        let mut others = hits[index + 1..].iter().chain(&hits[..index]);
        others.any(|other| (other - hit).norm_squared() < reach * reach)
    };
    hits.len() >= FEWEST_RAW && 2 * hits.iter().enumerate().filter(has_neighbour).count() > hits.len()
}
