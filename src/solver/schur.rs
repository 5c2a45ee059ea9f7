//! The forward pass of the sparse Cholesky factorisation (the paper's equation 63), one state at a time.

use super::NotDefinite;
use super::block::{Block, Tile, Vector6, ZERO_TILE, inverse_factor};
use super::border::BorderSystem;
use super::row::CholeskyRow;
use super::simd::{Isa, Lane, dispatch};

/// One state's rows of the normal equations.
#[derive(Clone, Debug, Default)]
pub struct StateRows {
    pub own: Block,
    pub rhs: Vector6,
    pub(super) border: Vec<Tile>,
    /// For the next state: false while `border` is all zero, as it is unless a sighting lies between the two.
    is_coupled: bool,
}

impl StateRows {
    /// Adds to the coupling of the first `N` entries of the state with a landmark at an even column.
    #[inline]
    pub fn add_coupling<const N: usize>(&mut self, column: usize, coupling: [[f64; 2]; N]) {
        self.is_coupled = true;
        for (lane, [x, y]) in self.border[column / 4].iter_mut().zip(coupling) {
            lane[column & 2] += x;
            lane[(column & 2) + 1] += y;
        }
    }

    /// Adds this state's share of one measured row, whose derivative by the state is `by`.
    #[inline(always)]
    fn add_row(&mut self, by: &Vector6, weight: f64, residual: f64, border: &[(usize, f64)]) {
        let weighted = by * weight;
        self.own.add_outer_product(&weighted, by);
        self.rhs += weighted * residual;
        self.couple(&weighted, border);
    }

    #[inline(always)]
    fn couple(&mut self, weighted: &Vector6, border: &[(usize, f64)]) {
        for &(column, slope) in border {
            self.is_coupled = true;
            (0..6).for_each(|row| self.border[column / 4][row][column % 4] += weighted[row] * slope);
        }
    }

    pub(super) fn coupling(&self, row: usize, column: usize) -> f64 {
        self.border[column / 4][row][column % 4]
    }

    fn copy_from(&mut self, other: &Self) {
        (self.own, self.rhs, self.is_coupled) = (other.own, other.rhs, other.is_coupled);
        self.border.clone_from(&other.border);
    }
}

/// The running Schur complement, which is what is left of the normal equations after every earlier state is
/// eliminated: the current state, the next one and the border. It is the marginal of all that came before.
#[derive(Clone, Debug, Default)]
pub struct SchurComplement {
    pub current: StateRows,
    pub next: StateRows,
    /// Rows of the current state against columns of the next.
    pub cross: Block,
    pub border: BorderSystem,
    /// The cost of the factors taken in, at their linearisation point.
    pub cost: f64,
    pub(super) width: usize,
}

impl SchurComplement {
    /// Widens the border to at least `width` columns.
    pub fn widen(&mut self, width: usize) {
        if width > self.width {
            self.resize(width);
        }
    }

    pub(super) fn resize(&mut self, width: usize) {
        self.width = width;
        self.current.border.resize(width.div_ceil(4), ZERO_TILE);
        self.next.border.resize(width.div_ceil(4), ZERO_TILE);
        self.border.resize(width.div_ceil(4));
    }

    /// Empties it and keeps its memory.
    pub fn clear(&mut self) {
        self.copy_from(&Self::default());
    }

    /// Like `clone_from`, with no allocation once it is large enough.
    pub fn copy_from(&mut self, other: &Self) {
        self.current.copy_from(&other.current);
        self.next.copy_from(&other.next);
        self.border.quads.clone_from(&other.border.quads);
        self.border.rhs.clone_from(&other.border.rhs);
        (self.cross, self.cost, self.width) = (other.cross, other.cost, other.width);
    }

    /// Adds the matrix of a factor on `next − transition·current`.
    pub fn add_prior_factor(&mut self, transition: &Block, information: &Block) {
        dispatch!(|isa| {
            let mut weighted = Block::ZERO;
            for half in 0..2 {
                let (mut sums, rows) = (isa.zeros(), isa.load_all(&information.0[half]));
                isa.add_rows(&mut sums, |i, k| transition[(k, i)], &rows);
                isa.store_all(&mut weighted.0[half], &sums);
                for (row, one) in [isa.splat(1.0); 6].into_iter().enumerate() {
                    let (cross, next) = (&mut self.cross.0[half][row], &mut self.next.own.0[half][row]);
                    *cross = isa.store(isa.sub_product(isa.load(*cross), one, sums[row]));
                    *next = isa.store(isa.add_product(isa.load(*next), one, rows[row]));
                }
            }
            for half in 0..2 {
                let mut sums = isa.load_all(&self.current.own.0[half]);
                isa.add_rows(&mut sums, |i, k| weighted[(i, k)], &isa.load_all(&transition.0[half]));
                isa.store_all(&mut self.current.own.0[half], &sums);
            }
        });
    }

    /// Adds one measured row, given its derivatives by the current state, by the next and by border columns.
    #[inline(always)]
    pub fn add_row(
        &mut self,
        (residual, weight): (f64, f64),
        (by_current, by_next): (Vector6, Option<Vector6>),
        border: &[(usize, f64)],
    ) {
        self.current.add_row(&by_current, weight, residual, border);
        if let Some(by_next) = by_next {
            self.next.add_row(&by_next, weight, residual, border);
            self.cross.add_outer_product(&(by_current * weight), &by_next);
        }
        self.add_border_part((residual, weight), border);
    }

    /// Takes a row of the two states that was added before, and makes it depend on border columns too.
    /// That adds `shift` to its residual, which becomes `residual`.
    #[inline(always)]
    pub fn extend_row(
        &mut self,
        (residual, shift, weight): (f64, f64, f64),
        (by_current, by_next): (Vector6, Vector6),
        border: &[(usize, f64)],
    ) {
        self.cost += weight * shift * (residual - shift / 2.0);
        for (state, weighted) in
            [(&mut self.current, by_current * weight), (&mut self.next, by_next * weight)]
        {
            state.rhs += weighted * shift;
            state.couple(&weighted, border);
        }
        self.add_border_part((residual, weight), border);
    }

    #[inline(always)]
    fn add_border_part(&mut self, (residual, weight): (f64, f64), border: &[(usize, f64)]) {
        for (at, &(column, slope)) in border.iter().enumerate() {
            self.border.rhs[column / 4][column % 4] += weight * slope * residual;
            border[at..].iter().for_each(|&(other, by)| self.border.add(column, other, weight * slope * by));
        }
    }

    /// Eliminates the current state into `row`; the next state becomes the current one.
    pub fn eliminate(&mut self, row: &mut CholeskyRow) -> Result<(), NotDefinite> {
        row.border.resize(self.current.border.len(), ZERO_TILE);
        dispatch!(|isa| self.eliminate_with(isa, row))
    }

    #[inline(always)]
    fn eliminate_with(&mut self, isa: impl Isa, row: &mut CholeskyRow) -> Result<(), NotDefinite> {
        let mut own = [[0.0; 6]; 6];
        for (r, row) in own.iter_mut().enumerate() {
            let [Lane([a, b, c, d]), Lane([e, f, ..])] = [self.current.own.0[0][r], self.current.own.0[1][r]];
            *row = [a, b, c, d, e, f];
        }
        row.whitener = Block::from_rows(inverse_factor(own).ok_or(NotDefinite)?);
        let CholeskyRow { whitener, next, rhs, border } = row;
        *rhs = &*whitener * &self.current.rhs;
        for half in 0..2 {
            isa.store_all(&mut next.0[half], &whiten(isa, whitener, &self.cross.0[half]));
        }
        for half in 0..2 {
            let mut sums = isa.load_all(&self.next.own.0[half]);
            isa.sub_rows(&mut sums, |i, k| next[(k, i)], &isa.load_all(&next.0[half]));
            isa.store_all(&mut self.current.own.0[half], &sums);
        }
        self.current.rhs = self.next.rhs - next.transposed_times(rhs);
        (self.next.own, self.next.rhs, self.cross) = (Block::ZERO, Vector6::zeros(), Block::ZERO);

        for (j, tile) in border.iter_mut().enumerate() {
            let whitened = whiten(isa, whitener, &self.current.border[j]);
            isa.store_all(tile, &whitened);
            let mut sums = isa.zeros();
            if self.next.is_coupled {
                sums = isa.load_all(&std::mem::replace(&mut self.next.border[j], ZERO_TILE));
            }
            isa.sub_rows(&mut sums, |i, k| next[(k, i)], &whitened);
            isa.store_all(&mut self.current.border[j], &sums);

            let mut sum = [isa.load(self.border.rhs[j])];
            isa.sub_rows(&mut sum, |_, k| rhs[k], &whitened);
            self.border.rhs[j] = isa.store(sum[0]);
        }
        self.next.is_coupled = false;
        self.border.subtract_square(isa, border);
        Ok(())
    }

    /// Moves the current state into six unused border columns instead of eliminating it.
    pub fn park(&mut self, column: usize) {
        self.widen(column + 6);
        for row in 0..6 {
            for other in 0..self.width {
                self.border.add(column + row, other, self.current.coupling(row, other));
            }
            for other in row..6 {
                self.border.add(column + row, column + other, self.current.own[(row, other)]);
            }
            let at = column + row;
            self.border.rhs[at / 4][at % 4] += self.current.rhs[row];
            for other in 0..6 {
                self.next.border[at / 4][other][at % 4] += self.cross[(row, other)];
            }
        }
        std::mem::swap(&mut self.current, &mut self.next);
        (self.next.own, self.next.rhs, self.cross) = (Block::ZERO, Vector6::zeros(), Block::ZERO);
        self.next.border.fill(ZERO_TILE);
        self.next.is_coupled = false;
    }

    /// Zeroes couplings that have decayed to nothing, before they turn into slow subnormal numbers.
    pub fn flush_faint_couplings(&mut self) {
        for value in self.current.border.as_flattened_mut().iter_mut().flat_map(|lane| &mut lane.0) {
            *value = if value.abs() < 1e-100 { 0.0 } else { *value };
        }
    }
}

/// `whitener · tile`, for a lower-triangular `whitener`.
#[inline(always)]
fn whiten<I: Isa>(isa: I, whitener: &Block, tile: &Tile) -> [I::Vector; 6] {
    let mut sums = isa.zeros();
    for k in 0..6 {
        let row = isa.load(tile[k]);
        for (i, sum) in sums.iter_mut().enumerate() {
            if i >= k {
                *sum = isa.add_product(*sum, isa.splat(whitener[(i, k)]), row);
            }
        }
    }
    sums
}
