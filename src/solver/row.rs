//! The backward pass: steps and covariances from the rows of the factor.

use super::block::{Block, Tile, Vector6, ZERO_TILE};
use super::border::{BorderCovariance, BorderVector};
use super::simd::{Isa, Lane, dispatch, prefetch};

/// One state's rows of the factor: `x = whitenerᵀ·(rhs − next·x₊ − border·ℓ + unit noise)`.
#[derive(Clone, Debug, Default)]
pub struct CholeskyRow {
    pub(super) whitener: Block,
    pub(super) next: Block,
    pub(super) rhs: Vector6,
    /// Columns past its end are zero.
    pub(super) border: Vec<Tile>,
}

impl CholeskyRow {
    /// A long run's rows do not fit in the cache, so they are asked for a little before they are needed.
    #[inline]
    pub fn prefetch(&self) {
        for tiles in [&self.whitener.0[..], &self.next.0, &self.border] {
            prefetch(tiles.as_flattened());
        }
    }

    /// This state's step, given the next state's and the border's.
    pub fn substitute(&self, next: &Vector6, border: &BorderVector) -> Vector6 {
        let next = [Lane([next[0], next[1], next[2], next[3]]), Lane([next[4], next[5], 0.0, 0.0])];
        dispatch!(|isa| {
            let mut sums = isa.zeros::<6>();
            // Rows are read from last to first, and memory is fetched ahead only if all goes one way.
            add_lanewise(isa, &mut sums, self.border.iter().zip(border.0.iter().copied()).rev());
            add_lanewise(isa, &mut sums, self.next.0.iter().zip(next));
            let mut rest = self.rhs;
            for (rest, sum) in rest.iter_mut().zip(sums) {
                *rest -= isa.store(sum).sum();
            }
            self.whitener.transposed_times(&rest)
        })
    }
}

/// `sums[r] += Σ tile[r] ∘ lane`
#[inline(always)]
fn add_lanewise<'a, I: Isa>(
    isa: I,
    sums: &mut [I::Vector; 6],
    terms: impl Iterator<Item = (&'a Tile, Lane)>,
) {
    for (tile, lane) in terms {
        let lane = isa.load(lane);
        for (sum, row) in sums.iter_mut().zip(tile) {
            *sum = isa.add_product(*sum, isa.load(*row), lane);
        }
    }
}

/// A state given the border: `x = sensitivity·ℓ + noise`, with the noise's covariance.
#[derive(Clone, Debug, Default)]
struct GivenBorder {
    sensitivity: Vec<Tile>,
    covariance: Block,
}

/// A state given the border and a later state, which has the last two tiles of the sensitivity.
#[derive(Clone)]
pub struct Shortcut(GivenBorder);

/// Walks from the last state to the first, and gives the covariance of whichever states are asked for.
/// A step costs time linear in the border's width; only `marginal` is quadratic in it.
#[derive(Clone, Debug, Default)]
pub struct Sweep {
    current: GivenBorder,
    later: GivenBorder,
    /// The covariance of the current state with the later one, given the border.
    conditional_cross: Block,
    /// The covariance of the current state with the border, as of the last `marginal`.
    with_border: Vec<Tile>,
}

impl Sweep {
    /// Starts past the last state.
    pub fn restart(&mut self, border: &BorderCovariance) {
        for tiles in [&mut self.current.sensitivity, &mut self.later.sensitivity, &mut self.with_border] {
            tiles.clear();
            tiles.resize(border.tiles, ZERO_TILE);
        }
        self.current.covariance = Block::ZERO;
    }

    /// Starts at a state that is given as the border is, in order to make a `shortcut` from it.
    pub fn given_state(border: &BorderCovariance) -> Self {
        let sensitivity = [&vec![ZERO_TILE; border.tiles][..], &Block::identity().0].concat();
        let current = GivenBorder { sensitivity, covariance: Block::ZERO };
        Self { later: current.clone(), current, ..Self::default() }
    }

    pub fn shortcut(&self) -> Shortcut {
        Shortcut(self.current.clone())
    }

    /// Goes back from the state at which `shortcut` starts. A `step` must come before `with_later`.
    pub fn take(&mut self, Shortcut(way): &Shortcut) {
        let Some((by_border, &by_state)) = way.sensitivity.split_last_chunk() else { return };
        let by_state = Block(by_state);
        dispatch!(|isa| for (j, tile) in self.current.sensitivity.iter_mut().enumerate() {
            let mut sums = isa.load_all(by_border.get(j).unwrap_or(&ZERO_TILE));
            isa.add_rows(&mut sums, |i, k| by_state[(i, k)], &isa.load_all(tile));
            isa.store_all(tile, &sums);
        });
        self.current.covariance = by_state.sandwich(&self.current.covariance);
        self.current.covariance += &way.covariance;
    }

    /// Steps back to the state that `row` belongs to.
    pub fn step(&mut self, row: &CholeskyRow) {
        std::mem::swap(&mut self.current, &mut self.later);
        let (current, later) = (&mut self.current, &self.later);
        dispatch!(|isa| {
            for (j, (tile, later)) in current.sensitivity.iter_mut().zip(&later.sensitivity).enumerate() {
                let mut sums = isa.load_all(row.border.get(j).unwrap_or(&ZERO_TILE));
                isa.add_rows(&mut sums, |i, k| row.next[(i, k)], &isa.load_all(later));
                isa.store_all(tile, &unwhiten(isa, &row.whitener, &sums));
            }
            let mut gain = Block::ZERO;
            for half in 0..2 {
                let next = isa.load_all(&row.next.0[half]);
                isa.store_all(&mut gain.0[half], &unwhiten(isa, &row.whitener, &next));
                let mut sums = isa.zeros();
                isa.add_rows(&mut sums, |i, k| row.next[(i, k)], &isa.load_all(&later.covariance.0[half]));
                isa.store_all(&mut self.conditional_cross.0[half], &unwhiten(isa, &row.whitener, &sums));
            }
            let crossed = self.conditional_cross.transpose();
            for half in 0..2 {
                let (mut sums, whitener) = (isa.zeros(), isa.load_all(&row.whitener.0[half]));
                isa.add_rows(&mut sums, |i, k| row.whitener[(k, i)], &whitener);
                isa.add_rows(&mut sums, |i, k| gain[(i, k)], &isa.load_all(&crossed.0[half]));
                isa.store_all(&mut current.covariance.0[half], &sums);
            }
        });
    }

    /// Steps back to a state that was parked in the border at `column`.
    pub fn step_to_parked(&mut self, column: usize) {
        std::mem::swap(&mut self.current, &mut self.later);
        (self.current.covariance, self.conditional_cross) = (Block::ZERO, Block::ZERO);
        self.current.sensitivity.fill(ZERO_TILE);
        for (row, at) in (column..column + 6).enumerate() {
            self.current.sensitivity[at / 4][row][at % 4] = 1.0;
        }
    }

    /// The current state's covariance.
    pub fn marginal(&mut self, border: &BorderCovariance) -> Block {
        let columns = border.quads.chunks_exact(border.tiles.max(1));
        dispatch!(|isa| for (tile, column) in self.with_border.iter_mut().zip(columns) {
            let mut sums = isa.zeros();
            for (sensitivity, quad) in self.current.sensitivity.iter().zip(column) {
                isa.add_rows(&mut sums, |i, k| sensitivity[i][k], &isa.load_all(quad));
            }
            isa.store_all(tile, &sums);
        });
        let sum = self.through_border(&self.current.covariance, &self.current.sensitivity);
        Block::from_fn(|row, column| 0.5 * (sum[(row, column)] + sum[(column, row)]))
    }

    /// The covariance of the current state with the later one. Follows `marginal`.
    pub fn with_later(&self) -> Block {
        self.through_border(&self.conditional_cross, &self.later.sensitivity)
    }

    /// The covariance of the current state with one column of the border. Follows `marginal`.
    pub fn with_border(&self, column: usize) -> Vector6 {
        self.with_border[column / 4].map(|lane| lane[column % 4]).into()
    }

    /// `start + with_border · sensitivityᵀ`
    fn through_border(&self, start: &Block, sensitivity: &[Tile]) -> Block {
        let mut sum = *start;
        dispatch!(|isa| for row in 0..6 {
            let mut sums = isa.zeros();
            let lanes = self.with_border.iter().map(|tile| tile[row]);
            add_lanewise(isa, &mut sums, sensitivity.iter().zip(lanes));
            for (column, part) in sums.into_iter().enumerate() {
                sum[(row, column)] += isa.store(part).sum();
            }
        });
        sum
    }
}

/// `−whitenerᵀ · rows`, for a lower-triangular `whitener`.
#[inline(always)]
fn unwhiten<I: Isa>(isa: I, whitener: &Block, rows: &[I::Vector; 6]) -> [I::Vector; 6] {
    let mut sums = isa.zeros();
    for (k, row) in rows.iter().enumerate() {
        for (i, sum) in sums.iter_mut().enumerate() {
            if i <= k {
                *sum = isa.sub_product(*sum, isa.splat(whitener[(k, i)]), *row);
            }
        }
    }
    sums
}
