//! A general sparse Cholesky factorisation in 2×2 blocks, with the inverse on its pattern.
//!
//! It solves what is left of a long run once the states inside each segment are eliminated.

use nalgebra::{Matrix2, Vector2};

use super::NotDefinite;
use super::block::inverse_factor;

/// Where the block of two nodes is kept, and whether transposed.
#[derive(Clone, Copy, Debug)]
pub struct Slot(u32, bool);

/// A symmetric system over nodes of two unknowns each, coupled within cliques.
#[derive(Debug, Default)]
pub struct SparseSystem {
    /// Each node's place in the elimination order; everything below is indexed by place.
    place: Vec<usize>,
    /// Where each column starts in `rows` and `values`. Its first entry is the diagonal.
    starts: Vec<usize>,
    rows: Vec<u32>,
    /// The lower triangle of the matrix, then of its factor, then of its inverse.
    values: Vec<Matrix2<f64>>,
    /// The right-hand side, then the solution.
    rhs: Vec<Vector2<f64>>,
}

impl SparseSystem {
    /// Orders the nodes by approximate minimum degree and lays out the factor.
    pub fn new<'a>(nodes: usize, cliques: impl Iterator<Item = &'a [usize]>) -> Self {
        let mut neighbours: Vec<Vec<usize>> = (0..nodes).map(|node| vec![node]).collect();
        for clique in cliques {
            for &node in clique {
                neighbours[node].extend(clique);
            }
        }
        for list in &mut neighbours {
            list.sort_unstable();
            list.dedup();
        }
        let place = minimum_degree(&neighbours);

        let mut columns = vec![Vec::new(); nodes];
        for (node, list) in neighbours.iter().enumerate() {
            let later = list.iter().filter(|&&other| place[other] >= place[node]);
            columns[place[node]] = later.map(|&other| place[other] as u32).collect();
        }
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for at in 0..nodes {
            let mut column = std::mem::take(&mut columns[at]);
            column.sort_unstable();
            column.dedup();
            // Eliminating a node joins its neighbours, so the first of them inherits the rest.
            if let Some(&parent) = column.get(1) {
                columns[parent as usize].extend(&column[2..]);
            }
            rows.extend(column);
            starts.push(rows.len());
        }
        let values = vec![Matrix2::zeros(); rows.len()];
        Self { place, starts, rows, values, rhs: vec![Vector2::zeros(); nodes] }
    }

    pub fn clear(&mut self) {
        self.values.fill(Matrix2::zeros());
        self.rhs.fill(Vector2::zeros());
    }

    /// The nodes must be of one clique.
    pub fn locate(&self, row: usize, column: usize) -> Slot {
        let (row, column) = (self.place[row], self.place[column]);
        let (range, wanted) = (self.column(row.min(column)), row.max(column) as u32);
        Slot((range.start + self.rows[range].partition_point(|&other| other < wanted)) as u32, row < column)
    }

    fn column(&self, at: usize) -> std::ops::Range<usize> {
        self.starts[at]..self.starts[at + 1]
    }

    fn below_diagonal(&self, at: usize) -> std::ops::Range<usize> {
        self.starts[at] + 1..self.starts[at + 1]
    }

    /// Adds to a block and to its mirror image.
    #[inline]
    pub fn add(&mut self, Slot(at, transposed): Slot, block: Matrix2<f64>) {
        self.values[at as usize] += if transposed { block.transpose() } else { block };
    }

    pub fn add_rhs(&mut self, node: usize, rhs: Vector2<f64>) {
        self.rhs[self.place[node]] += rhs;
    }

    /// A node's part of the solution. Follows `solve`.
    pub fn solution(&self, node: usize) -> Vector2<f64> {
        self.rhs[self.place[node]]
    }

    /// The covariance of two nodes. Follows `invert`.
    pub fn covariance(&self, Slot(at, transposed): Slot) -> Matrix2<f64> {
        if transposed { self.values[at as usize].transpose() } else { self.values[at as usize] }
    }

    /// Factors the system in place and solves it. Diagonal blocks keep the inverse of their factor.
    pub fn solve(&mut self) -> Result<(), NotDefinite> {
        let nodes = self.rhs.len();
        let mut work = vec![Matrix2::zeros(); nodes];
        // For each row, the entries of finished columns that lie in it, with their column's end.
        let mut waiting: Vec<Vec<(usize, usize)>> = vec![Vec::new(); nodes];
        for at in 0..nodes {
            for entry in self.column(at) {
                work[self.rows[entry] as usize] = self.values[entry];
            }
            for (first, end) in std::mem::take(&mut waiting[at]) {
                let multiplier = self.values[first].transpose();
                for (row, value) in self.rows[first..end].iter().zip(&self.values[first..end]) {
                    work[*row as usize] -= product(value, &multiplier);
                }
                if first + 1 < end {
                    waiting[self.rows[first + 1] as usize].push((first + 1, end));
                }
            }
            let unwhitener = Matrix2::from(inverse_factor(work[at].data.0).ok_or(NotDefinite)?);
            self.values[self.starts[at]] = unwhitener.transpose();
            let solved = unwhitener.tr_mul(&self.rhs[at]);
            self.rhs[at] = solved;
            let below = self.below_diagonal(at);
            for entry in below.clone() {
                let row = self.rows[entry] as usize;
                self.values[entry] = product(&work[row], &unwhitener);
                self.rhs[row] -= self.values[entry] * solved;
            }
            if !below.is_empty() {
                waiting[self.rows[below.start] as usize].push((below.start, below.end));
            }
        }
        for at in (0..nodes).rev() {
            let mut rest = self.rhs[at];
            for entry in self.below_diagonal(at) {
                rest -= self.values[entry].tr_mul(&self.rhs[self.rows[entry] as usize]);
            }
            self.rhs[at] = self.values[self.starts[at]].tr_mul(&rest);
        }
        Ok(())
    }

    /// Replaces the factor by the inverse on the same pattern, by Takahashi's recursion.
    pub fn invert(&mut self) {
        let nodes = self.rhs.len();
        // Rows outside the column at hand have a gain of zero, and their sums are never read.
        let (mut gains, mut sums) = (vec![Matrix2::zeros(); nodes], vec![Matrix2::zeros(); nodes]);
        for at in (0..nodes).rev() {
            let whitener = self.values[self.starts[at]];
            for entry in self.below_diagonal(at) {
                let row = self.rows[entry] as usize;
                (gains[row], sums[row]) = (-self.values[entry] * whitener, Matrix2::zeros());
            }
            for entry in self.below_diagonal(at) {
                let other = self.rows[entry] as usize;
                let (below, gain) = (self.below_diagonal(other), gains[other]);
                let mut sum = product(&self.values[self.starts[other]], &gain);
                for (row, value) in self.rows[below.clone()].iter().zip(&self.values[below]) {
                    sums[*row as usize] += product(value, &gain);
                    sum += product(&value.transpose(), &gains[*row as usize]);
                }
                sums[other] += sum;
            }
            let mut diagonal = whitener.tr_mul(&whitener);
            for entry in self.below_diagonal(at) {
                let row = self.rows[entry] as usize;
                self.values[entry] = sums[row];
                diagonal += std::mem::take(&mut gains[row]).tr_mul(&sums[row]);
            }
            self.values[self.starts[at]] = (diagonal + diagonal.transpose()) * 0.5;
        }
    }
}

/// `a·b`, written out so that the inner loops above stay free of calls.
#[inline(always)]
fn product(a: &Matrix2<f64>, b: &Matrix2<f64>) -> Matrix2<f64> {
    let [left, right] = a.data.0;
    b.data.0.map(|[x, y]| [left[0] * x + right[0] * y, left[1] * x + right[1] * y]).into()
}

/// Each node's place in a fill-reducing order.
fn minimum_degree(neighbours: &[Vec<usize>]) -> Vec<usize> {
    let mut starts = vec![0];
    for list in neighbours {
        starts.push(starts[starts.len() - 1] + list.len());
    }
    match amd::order(neighbours.len(), &starts, &neighbours.concat(), &amd::Control::default()) {
        Ok((_, place, _)) => place,
        // Any order is correct, only slower.
        Err(_) => (0..neighbours.len()).collect(),
    }
}
