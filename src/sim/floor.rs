//! What a lidar sees besides poles: a hall with crates, or a floor of rooms and corridors. Somebody walks in either.

use rand::Rng;

use super::world::{CELL, World};

pub type Point = [f64; 2];
pub type Wall = [Point; 2];

const WALKER_SPEED: f64 = 1.3;
/// Metres from the outermost aisle to the hall's wall, and from the middle of a corridor to either side.
const MARGIN: f64 = 2.0;
const HALF_CORRIDOR: f64 = 1.1;
const THICKNESS: f64 = 0.12;
const DOOR_WIDTH: f64 = 0.9;
/// Seconds in which a door opens and shuts.
const DOOR_PERIOD: f64 = 23.0;

enum Walk {
    Round {
        centre: Point,
        radius: f64,
    },
    /// Back and forth along x.
    Along {
        from: Point,
        length: f64,
    },
}

pub struct Floor {
    walls: Vec<Wall>,
    /// The hinge of each door that swings. It is shut along x.
    doors: Vec<Point>,
    walk: Walk,
}

pub fn outline(a: Point, c: Point) -> [Wall; 4] {
    let (b, d) = ([c[0], a[1]], [a[0], c[1]]);
    [[a, b], [b, c], [c, d], [d, a]]
}

/// The size that the drive covers, in cells.
fn cells(world: &World) -> [usize; 2] {
    [world.grid[0], world.grid[1].next_multiple_of(2)]
}

impl Floor {
    pub fn hall(world: &World) -> Self {
        let size = cells(world).map(|cells| cells as f64 * CELL);
        let low = world.corner.map(|at| at - MARGIN);
        let high = [0, 1].map(|i| world.corner[i] + size[i] + MARGIN);
        let walls = [
            outline(low, high),
            outline([low[0] + 4.0, low[1] + 0.6], [low[0] + 4.6, low[1] + 1.2]),
            outline([high[0] - 1.4, high[1] - 5.0], [high[0] - 0.6, high[1] - 3.8]),
        ];
        let centre = [0, 1].map(|i| world.corner[i] + (size[i] / 2.0).min(2.0 * CELL));
        Self { walls: walls.concat(), doors: Vec::new(), walk: Walk::Round { centre, radius: 1.4 * CELL } }
    }

    /// The aisles of the drive are corridors, and between and around them are furnished rooms.
    pub fn rooms(world: &World, rng: &mut impl Rng) -> Self {
        // Where the corridors run along each axis, with one beyond each end to bound the outer rooms.
        let corridors = [0, 1].map(|axis| {
            let count = cells(world)[axis];
            let inner = (0..=count).filter(|at| at % 2 == 1 || at % count == 0).map(|at| at as f64);
            let all = [-2.0].into_iter().chain(inner).chain([count as f64 + 2.0]);
            Vec::from_iter(all.map(|at| world.corner[axis] + at * CELL))
        });
        let (xs, ys) = (&corridors[0], &corridors[1]);
        let walk = Walk::Along { from: [xs[1], ys[2] + 0.7], length: xs[xs.len() - 2] - xs[1] };
        let inset = |x: &[f64], y: &[f64]| {
            ([x[0], y[0]].map(|at| at + HALF_CORRIDOR), [x[1], y[1]].map(|at| at - HALF_CORRIDOR))
        };
        let (low, high) = inset(&[xs[0], xs[xs.len() - 1]], &[ys[0], ys[ys.len() - 1]]);
        let mut floor = Self { walls: outline(low, high).to_vec(), doors: Vec::new(), walk };
        for (x, y) in xs.windows(2).flat_map(|x| ys.windows(2).map(move |y| (x, y))) {
            let (low, high) = inset(x, y);
            floor.add_room(low, high, rng);
        }
        floor
    }

    fn add_room(&mut self, low: Point, high: Point, rng: &mut impl Rng) {
        if (high[0] - low[0]).min(high[1] - low[1]) < 3.0 * DOOR_WIDTH {
            return self.walls.extend(outline(low, high));
        }
        for (along, side) in [(0, low[1]), (0, high[1] - THICKNESS), (1, low[0]), (1, high[0] - THICKNESS)] {
            let door = rng.random_range(low[along] + 0.3..high[along] - 0.3 - DOOR_WIDTH);
            let width = if rng.random_bool(0.6) { DOOR_WIDTH } else { 0.0 };
            let place = |at: f64, across: f64| if along == 0 { [at, across] } else { [across, at] };
            for [from, to] in [[low[along], door], [door + width, high[along]]] {
                self.walls.extend(outline(place(from, side), place(to, side + THICKNESS)));
            }
            if width > 0.0 && (along, side) == (0, low[1]) {
                self.doors.push([door, side + THICKNESS]);
            }
        }
        for _ in 0..2 {
            let corner = [0, 1].map(|axis| rng.random_range(low[axis] + 0.3..high[axis] - 1.3));
            self.walls.extend(outline(corner, corner.map(|at| at + rng.random_range(0.3..1.0))));
        }
    }

    /// The walls and doors that may lie within `range` of a point, `t` seconds into the drive.
    pub fn walls_around(&self, point: Point, range: f64, t: f64) -> Vec<Wall> {
        let door = |&hinge: &Point| {
            let swing = 0.7 * (1.0 - (std::f64::consts::TAU * t / DOOR_PERIOD + hinge[0]).cos());
            [hinge, [hinge[0] + DOOR_WIDTH * swing.cos(), hinge[1] + DOOR_WIDTH * swing.sin()]]
        };
        let is_near = |[a, b]: &Wall| {
            (0..2).all(|i| (a[i].min(b[i]) - range..a[i].max(b[i]) + range).contains(&point[i]))
        };
        self.walls.iter().copied().chain(self.doors.iter().map(door)).filter(is_near).collect()
    }

    pub fn walker(&self, t: f64) -> Point {
        match self.walk {
            Walk::Round { centre, radius } => {
                let (sin, cos) = (t * WALKER_SPEED / radius).sin_cos();
                [centre[0] + radius * cos, centre[1] + radius * sin]
            }
            Walk::Along { from, length } => {
                [from[0] + (t * WALKER_SPEED % (2.0 * length) - length).abs(), from[1]]
            }
        }
    }
}
