//! The dense system over the border that is left once the states are eliminated.

use nalgebra::{DMatrix, Matrix2};

use super::NotDefinite;
use super::block::{Tile, inverse_factor};
use super::simd::{Isa, Lane, dispatch};

/// A 4×4 piece of a matrix over the border.
pub(super) type Quad = [Lane; 4];

const ZERO_QUAD: Quad = [Lane::ZERO; 4];

/// Where quad column `column` starts in a packed upper triangle.
#[inline(always)]
const fn packed(column: usize) -> usize {
    column * (column + 1) / 2
}

/// Normal equations over the border. The upper triangle is packed by column, so it grows in place.
#[derive(Clone, Debug, Default)]
pub struct BorderSystem {
    pub(super) quads: Vec<Quad>,
    pub(super) rhs: Vec<Lane>,
}

impl BorderSystem {
    pub(super) fn resize(&mut self, tiles: usize) {
        self.quads.resize(packed(tiles), ZERO_QUAD);
        self.rhs.resize(tiles, Lane::ZERO);
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        let (row, column) = (row.min(column), row.max(column));
        self.quads[packed(column / 4) + row / 4][row % 4][column % 4]
    }

    /// The 2×2 block of two pairs of columns, the first not after the second.
    #[inline]
    pub fn block(&self, i: usize, j: usize) -> Matrix2<f64> {
        let (quad, row, column) = (&self.quads[packed(j / 2) + i / 2], 2 * (i % 2), 2 * (j % 2));
        let (upper, lower) = (&quad[row], &quad[row + 1]);
        Matrix2::new(upper[column], upper[column + 1], lower[column], lower[column + 1])
    }

    pub fn rhs(&self, row: usize) -> f64 {
        self.rhs[row / 4][row % 4]
    }

    /// Subtracts `rowsᵀ·rows`. Two columns of quads at a time share each broadcast, which is what limits this.
    #[inline(always)]
    pub(super) fn subtract_square(&mut self, isa: impl Isa, rows: &[Tile]) {
        if rows.len() % 2 == 1 {
            subtract_quad(isa, &mut self.quads[0], &rows[0], &rows[0]);
        }
        for j in (rows.len() % 2..rows.len()).step_by(2) {
            let (left, right) = self.quads[packed(j)..packed(j + 2)].split_at_mut(j + 1);
            let (near, far) = (&rows[j], &rows[j + 1]);
            for ((left, right), tile) in left.iter_mut().zip(&mut *right).zip(rows) {
                let (mut lefts, mut rights) = (isa.load_all(left), isa.load_all(right));
                for k in 0..6 {
                    let (near, far) = (isa.load(near[k]), isa.load(far[k]));
                    for i in 0..4 {
                        let factor = isa.splat(tile[k][i]);
                        lefts[i] = isa.sub_product(lefts[i], factor, near);
                        rights[i] = isa.sub_product(rights[i], factor, far);
                    }
                }
                isa.store_all(left, &lefts);
                isa.store_all(right, &rights);
            }
            subtract_quad(isa, &mut right[j + 1], far, far);
        }
    }

    /// Adds to an entry and to its mirror image.
    pub(super) fn add(&mut self, row: usize, column: usize, value: f64) {
        let (row, column) = (row.min(column), row.max(column));
        let quad = &mut self.quads[packed(column / 4) + row / 4];
        quad[row % 4][column % 4] += value;
        if row != column && row / 4 == column / 4 {
            quad[column % 4][row % 4] += value;
        }
    }

    /// Adds one whitened row over all columns.
    pub(super) fn add_dense_row(&mut self, row: &[Lane], residual: f64) {
        for (j, right) in row.iter().enumerate().filter(|(_, lane)| **lane != Lane::ZERO) {
            self.rhs[j].add_scaled(right, residual);
            for (quad, left) in self.quads[packed(j)..packed(j + 1)].iter_mut().zip(row) {
                quad.iter_mut().zip(left.0).for_each(|(lane, by)| lane.add_scaled(right, by));
            }
        }
    }

    /// The matrix times `vector`.
    pub(super) fn times(&self, vector: &[Lane]) -> Vec<Lane> {
        let mut product = vec![Lane::ZERO; vector.len()];
        for (j, right) in vector.iter().enumerate() {
            let mut sum = Lane::ZERO;
            for (i, quad) in self.quads[packed(j)..packed(j + 1)].iter().enumerate() {
                quad.iter().zip(vector[i].0).for_each(|(lane, by)| sum.add_scaled(lane, by));
                product[i].add_scaled(&Lane(quad.map(|lane| lane.dot(right))), f64::from(i < j));
            }
            product[j].add_scaled(&sum, 1.0);
        }
        product
    }

    /// Adds a symmetric 2×2 block `[xx, xy, yy]` and its right-hand side at an even column.
    #[inline]
    pub fn add_landmark(&mut self, column: usize, [xx, xy, yy]: [f64; 3], rhs: [f64; 2]) {
        let (tile, at) = (column / 4, column & 2);
        let quad = &mut self.quads[packed(tile) + tile];
        quad[at][at] += xx;
        quad[at][at + 1] += xy;
        quad[at + 1][at] += xy;
        quad[at + 1][at + 1] += yy;
        self.rhs[tile][at] += rhs[0];
        self.rhs[tile][at + 1] += rhs[1];
    }
}

#[inline(always)]
fn subtract_quad(isa: impl Isa, quad: &mut Quad, left: &Tile, right: &Tile) {
    let mut sums = isa.load_all(quad);
    isa.sub_rows(&mut sums, |i, k| left[k][i], &isa.load_all(right));
    isa.store_all(quad, &sums);
}

/// A vector over the border.
#[derive(Clone, Debug, Default)]
pub struct BorderVector(pub(super) Vec<Lane>);

impl BorderVector {
    /// Zero past the end.
    pub fn get(&self, column: usize) -> f64 {
        self.0.get(column / 4).map_or(0.0, |lane| lane[column % 4])
    }

    pub fn set(&mut self, column: usize, value: f64) {
        if self.0.len() <= column / 4 {
            self.0.resize(column / 4 + 1, Lane::ZERO);
        }
        self.0[column / 4][column % 4] = value;
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// The border's covariance, with both triangles stored.
#[derive(Clone, Debug, Default)]
pub struct BorderCovariance {
    pub(super) tiles: usize,
    pub(super) quads: Vec<Quad>,
}

impl BorderCovariance {
    pub fn reset(&mut self, width: usize) {
        self.tiles = width.div_ceil(4);
        self.quads.clear();
        self.quads.resize(self.tiles * self.tiles, ZERO_QUAD);
    }

    /// Zero past the end.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        let is_inside = row.max(column) < 4 * self.tiles;
        if is_inside { self.quads[column / 4 * self.tiles + row / 4][row % 4][column % 4] } else { 0.0 }
    }

    /// The leading rows and columns, with zeros past the end.
    pub fn to_dense(&self, width: usize) -> DMatrix<f64> {
        let mut dense = DMatrix::zeros(width, width);
        let columns = dense.as_mut_slice().chunks_exact_mut(width.max(1)).take(4 * self.tiles);
        for (at, column) in columns.enumerate() {
            // A column is also a row, which is stored four entries at a time.
            for (part, quad) in column.chunks_mut(4).zip(self.quads[at / 4..].iter().step_by(self.tiles)) {
                part.iter_mut().zip(quad[at % 4].0).for_each(|(entry, value)| *entry = value);
            }
        }
        dense
    }

    /// Sets an entry and its mirror image.
    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        for (row, column) in [(row, column), (column, row)] {
            self.quads[column / 4 * self.tiles + row / 4][row % 4][column % 4] = value;
        }
    }
}

/// The Cholesky factor of a `BorderSystem`.
#[derive(Clone, Debug, Default)]
pub struct BorderFactor {
    tiles: usize,
    /// U of UᵀU, packed; each diagonal quad holds its own inverse, transposed.
    upper: Vec<Quad>,
    /// U⁻ᵀ by column, `tiles` quads to a column.
    inverse: Vec<Quad>,
}

impl BorderFactor {
    /// Factors `system` and solves it. A column that nothing touches gets a step of zero.
    pub fn solve(&mut self, system: &BorderSystem, step: &mut BorderVector) -> Result<(), NotDefinite> {
        self.tiles = system.rhs.len();
        self.upper.clone_from(&system.quads);
        step.0.clone_from(&system.rhs);
        dispatch!(|isa| self.factor(isa).map(
            #[inline(always)]
            |()| self.substitute(isa, &mut step.0)
        ))
    }

    /// The inverse of the system last solved.
    pub fn invert(&mut self, covariance: &mut BorderCovariance) {
        covariance.reset(4 * self.tiles);
        self.inverse.resize(self.tiles * self.tiles, ZERO_QUAD);
        dispatch!(|isa| {
            self.invert_factor(isa);
            self.square_inverse(isa, covariance);
        });
    }

    #[inline(always)]
    fn factor(&mut self, isa: impl Isa) -> Result<(), NotDefinite> {
        for j in 0..self.tiles {
            let (earlier, column) = self.upper.split_at_mut(packed(j));
            for i in 0..=j {
                let mut sums = isa.load_all(&column[i]);
                let left = if i < j { &earlier[packed(i)..packed(i) + i] } else { &column[..i] };
                for (a, b) in left.iter().zip(&*column) {
                    isa.sub_rows(&mut sums, |r, k| a[k][r], &isa.load_all(b));
                }
                if i < j {
                    let (pivot, mut solved) = (&earlier[packed(i) + i], isa.zeros());
                    isa.add_rows(&mut solved, |r, k| pivot[r][k], &sums);
                    isa.store_all(&mut column[i], &solved);
                } else {
                    isa.store_all(&mut column[j], &sums);
                    let mut pivot = column[j].map(|lane| lane.0);
                    for (k, row) in pivot.iter_mut().enumerate().filter(|(k, row)| row[*k] == 0.0) {
                        row[k] = 1.0;
                    }
                    column[j] = inverse_factor(pivot).ok_or(NotDefinite)?.map(Lane);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn substitute(&self, isa: impl Isa, step: &mut [Lane]) {
        let times = |quad: &Quad, x: Lane| Lane(quad.map(|row| (0..4).map(|k| row[k] * x[k]).sum()));
        for j in 0..self.tiles {
            let column = &self.upper[packed(j)..packed(j + 1)];
            let mut sum = [isa.load(step[j])];
            for (quad, solved) in column[..j].iter().zip(&*step) {
                isa.sub_rows(&mut sum, |_, k| solved[k], &isa.load_all(quad));
            }
            step[j] = times(&column[j], isa.store(sum[0]));
        }
        for j in (0..self.tiles).rev() {
            let column = &self.upper[packed(j)..packed(j + 1)];
            let mut sum = isa.zeros::<1>();
            isa.add_rows(&mut sum, |_, k| step[j][k], &isa.load_all(&column[j]));
            let solved = isa.store(sum[0]);
            step[j] = solved;
            for (quad, rest) in column[..j].iter().zip(&mut *step) {
                let known = times(quad, solved);
                *rest = Lane(std::array::from_fn(|k| rest[k] - known[k]));
            }
        }
    }

    #[inline(always)]
    fn invert_factor(&mut self, isa: impl Isa) {
        for (i, column) in self.inverse.chunks_exact_mut(self.tiles.max(1)).enumerate() {
            column[i] = self.upper[packed(i) + i];
            for j in i + 1..self.tiles {
                let (mut sums, mut solved) = (isa.zeros::<4>(), isa.zeros());
                for (a, b) in self.upper[packed(j) + i..].iter().zip(&column[i..j]) {
                    isa.sub_rows(&mut sums, |r, k| a[k][r], &isa.load_all(b));
                }
                let pivot = &self.upper[packed(j) + j];
                isa.add_rows(&mut solved, |r, k| pivot[r][k], &sums);
                isa.store_all(&mut column[j], &solved);
            }
        }
    }

    #[inline(always)]
    fn square_inverse(&self, isa: impl Isa, covariance: &mut BorderCovariance) {
        let tiles = self.tiles;
        let column = |index: usize, from: usize| &self.inverse[index * tiles + from..(index + 1) * tiles];
        for j in 0..tiles {
            for i in 0..=j {
                let (mut sums, mut quad) = (isa.zeros(), ZERO_QUAD);
                for (a, b) in column(i, j).iter().zip(column(j, j)) {
                    isa.add_rows(&mut sums, |r, k| a[k][r], &isa.load_all(b));
                }
                isa.store_all(&mut quad, &sums);
                covariance.quads[j * tiles + i] = quad;
                covariance.quads[i * tiles + j] = std::array::from_fn(|r| Lane(quad.map(|row| row[r])));
            }
        }
    }
}
