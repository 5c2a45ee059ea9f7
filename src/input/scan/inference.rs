//! Finds one lidar's beam order and stamp, from pairs of its scans.

use std::collections::VecDeque;
use std::f64::consts::PI;

use super::MountedScan;
use super::agreement::StampTest;
use super::comparison::{Comparison, shows_stamp};
use super::motion::{MAX_GAP, Motion};
use super::outline::Outline;
use super::ratio_test::RatioTest;
use super::scan_odometry::ScanOdometry;
use super::timing::{Order, Stamp};
use crate::Time;

/// Seconds between the scans that are compared, at least; it bounds the work for a fast lidar.
const INTERVAL: f64 = 0.15;
/// The most scans kept, both of those compared and of those that wait for the odometry.
const KEPT: usize = 16;
/// The least and the most that the view changes between two scans that are compared, in radians. Below,
/// all hypotheses agree; at half a turn, the most has crossed the seam or the blind sector.
const VIEW_CHANGE: [f64; 2] = [0.02, PI];

/// What the parameters say, and so is not searched for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Given {
    pub order: Option<Order>,
    pub stamp: bool,
}

pub struct Inference {
    pub given: Given,
    order: RatioTest<3>,
    /// Under each order.
    stamps: [RatioTest<2>; 3],
    stamp_tests: [StampTest; 3],
    waiting: VecDeque<Outline>,
    compared: VecDeque<Outline>,
    newest_kept: Option<Time>,
    /// While there is no odometry.
    scan_odometry: Option<ScanOdometry>,
}

impl Inference {
    pub fn new(given: Given) -> Self {
        let stamp = |order: Order| {
            if given.stamp || order.stamps().len() == 1 { RatioTest::given(0) } else { RatioTest::default() }
        };
        Self {
            given,
            order: given.order.map_or_else(RatioTest::default, |order| RatioTest::given(order as usize)),
            stamps: Order::ALL.map(stamp),
            stamp_tests: Default::default(),
            waiting: VecDeque::new(),
            compared: VecDeque::new(),
            newest_kept: None,
            scan_odometry: None,
        }
    }

    /// The hypothesis to act on. A lidar is taken at its word until that is proven wrong.
    pub fn choice(&self) -> (Order, Stamp) {
        let order = Order::ALL[self.order.cautious_choice()];
        (order, order.stamps()[self.stamps[order as usize].cautious_choice()])
    }

    /// The share of the sweep to take as done at the stamp.
    pub fn phase(&self) -> f64 {
        let (order, stamp) = self.choice();
        let evidence = &self.stamps[order as usize];
        match order {
            Order::Reversed if evidence.is_likely() => order.stamps()[evidence.choice()].phase(),
            // Among such drivers either stamp is common, and the middle halves the worst error.
            Order::Reversed if self.given.order.is_none() => 0.5,
            _ => stamp.phase(),
        }
    }

    pub fn knows_order(&self) -> bool {
        self.order.is_certain()
    }

    pub fn knows_stamp(&self) -> bool {
        self.knows_order() && self.stamps[self.order.choice()].is_certain()
    }

    /// Whether both stamps are plausible, and more scans could decide.
    pub fn doubts_stamp(&self) -> bool {
        self.is_open()
            && self.choice().0 == Order::Reversed
            && !self.stamps[Order::Reversed as usize].is_likely()
    }

    /// Whether more scans could tell more. A stamp can be late only against the odometry.
    fn is_open(&self) -> bool {
        !self.knows_order() || (!self.knows_stamp() && self.scan_odometry.is_none())
    }

    /// The odometry, or else the motion that the scans show.
    pub fn motion<'a>(&'a self, odometry: &'a Motion) -> &'a Motion {
        self.scan_odometry.as_ref().map_or(odometry, |own| &own.motion)
    }

    pub fn push(&mut self, scan: &MountedScan, odometry: &Motion, range_stddev: f64) {
        let stamp = scan.scan.header.stamp;
        if odometry.span().is_some_and(|(_, newest)| stamp.since(newest) < MAX_GAP) {
            self.scan_odometry = None;
        } else {
            self.scan_odometry.get_or_insert_default();
        }
        let Some(outline) = self.is_open().then(|| Outline::new(scan)).flatten() else { return };
        if let Some(own) = &mut self.scan_odometry {
            own.push(&outline, range_stddev);
        }
        if self.newest_kept.is_none_or(|kept| stamp.since(kept).abs() >= INTERVAL) {
            self.newest_kept = Some(stamp);
            keep(&mut self.waiting, outline);
        }
        while let Some(outline) = self.next_covered(odometry) {
            self.weigh(outline, odometry, range_stddev);
        }
    }

    /// The oldest waiting scan, once the motion is known to its end under every hypothesis.
    fn next_covered(&mut self, odometry: &Motion) -> Option<Outline> {
        let (stated, (_, newest)) = (self.waiting.front()?.stated, self.motion(odometry).span()?);
        (self.is_open() && newest.since(stated.first) >= stated.sweep()).then(|| self.waiting.pop_front())?
    }

    fn weigh(&mut self, later: Outline, odometry: &Motion, range_stddev: f64) {
        let motion = self.motion(odometry);
        let view_change = |earlier: &Outline| {
            let moved = motion.between(earlier.stated.first, later.stated.first);
            moved.yaw.abs() + moved.x.hypot(moved.y) / later.depth
        };
        let is_covered = |earlier: &&Outline| {
            let stated = earlier.stated;
            motion.span().is_some_and(|(oldest, _)| oldest.since(stated.first) <= 1.5 * stated.sweep())
        };
        let usable = |earlier: &&Outline| (VIEW_CHANGE[0]..VIEW_CHANGE[1]).contains(&view_change(earlier));
        let partners: Vec<_> = self.compared.iter().rev().filter(is_covered).filter(usable).collect();
        // The stamp shows best over a short time, and the order over a long one, as more crosses the seam.
        let last = partners.len().saturating_sub(1);
        let mut picks = if self.knows_order() { vec![0, 2] } else { vec![0, last / 2, last] };
        picks.dedup();
        let hypotheses = self.hypotheses();
        let compare = |pick: usize| {
            let pair = [*partners.get(pick)?, &later];
            let shows_stamp = self.scan_odometry.is_none() && shows_stamp(pair, motion);
            let shows_order = !self.knows_order() && pick >= last / 2;
            let comparison = (shows_stamp || shows_order)
                .then(|| Comparison::new(pair, &hypotheses, motion, range_stddev));
            Some((comparison??, shows_stamp))
        };
        for (comparison, shows_stamp) in picks.into_iter().filter_map(compare).collect::<Vec<_>>() {
            self.order.add(comparison.order_costs());
            for order in Order::ALL.into_iter().filter(|_| shows_stamp) {
                if let Some(discrepancies) = comparison.discrepancies(order, odometry) {
                    let (costs, pairs) = self.stamp_tests[order as usize].add(discrepancies);
                    self.stamps[order as usize].replace(costs, pairs);
                }
            }
        }
        keep(&mut self.compared, later);
    }

    /// Those that are still alive.
    fn hypotheses(&self) -> Vec<(Order, Stamp)> {
        let alive = |order: &Order| !self.knows_order() || *order == self.choice().0;
        let with_stamps = |order: Order| {
            let (evidence, all) = (&self.stamps[order as usize], order.stamps());
            let stamps = match self.scan_odometry {
                // Its motion is on the scans' own clock.
                Some(_) => &all[..1],
                None if evidence.is_certain() => &all[evidence.choice()..=evidence.choice()],
                None => all,
            };
            stamps.iter().map(move |&stamp| (order, stamp))
        };
        Order::ALL.into_iter().filter(alive).flat_map(with_stamps).collect()
    }
}

fn keep(outlines: &mut VecDeque<Outline>, outline: Outline) {
    if outlines.len() == KEPT {
        outlines.pop_front();
    }
    outlines.push_back(outline);
}
