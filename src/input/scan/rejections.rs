//! Why the pole finder passed over what it saw.

use std::fmt;

#[derive(Clone, Copy, Debug)]
pub enum Rejection {
    FewBeams,
    Size,
    Hidden,
    Shape,
    Crowded,
}

/// What each says of a cluster of hits.
const WORDS: [&str; 5] = [
    "hit by fewer than `scan.min_beams`",
    "outside `scan.min_radius` to `scan.max_radius`",
    "partly hidden",
    "not round within `scan.range_stddev`",
    "too close to something else",
];

/// Counts since the start.
#[derive(Clone, Debug, Default)]
pub struct Rejections {
    pub scans: u64,
    pub found: u64,
    by_reason: [u64; WORDS.len()],
}

impl Rejections {
    pub fn count(&mut self, reason: Rejection) {
        self.by_reason[reason as usize] += 1;
    }
}

impl fmt::Display for Rejections {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} scans gave {} sightings", self.scans, self.found)?;
        let mut counts: Vec<_> =
            self.by_reason.into_iter().zip(WORDS).filter(|(count, _)| *count > 0).collect();
        counts.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
        for (at, (count, words)) in counts.into_iter().enumerate() {
            write!(
                out,
                "{} {count} {words}",
                if at == 0 { ", and other objects were rejected:" } else { "," }
            )?;
        }
        Ok(())
    }
}
