//! The normal equations of a whole run, eliminated in an order chosen for it.
//!
//! The paper eliminates all states and then all landmarks, at a cost of L²N. Here the run is cut into
//! segments, and each is eliminated against a border of only its own variables and its two end states.
//! What remains over those is sparse, and is ordered by minimum degree. A run with few landmarks gets
//! long segments and so nearly the paper's order; a large map gets a general sparse factorisation.

use std::ops::Range;

use nalgebra::Vector2;

use super::segments::{LONGEST_SEGMENT, Segment, cut};
use super::{BorderPrior, Problem};
use crate::estimator::trajectory::SpanCovariance;
use crate::sensor::{Key, Variables};
use crate::solver::{
    BorderCovariance, BorderVector, CholeskyRow, NotDefinite, SchurComplement, SparseSystem, Sweep, Vector6,
};

/// From the present states and variables to the solution of the linearised problem.
#[derive(Clone, Debug, Default)]
pub struct Step {
    pub states: Vec<Vector6>,
    /// Only those that take part.
    pub variables: Vec<(Key, Vector2<f64>)>,
}

/// The covariances that involve one state. They hold until the walk goes on.
pub struct Marginal<'a> {
    /// The state's index; the covariance is that of the span which it starts.
    pub index: usize,
    pub span: SpanCovariance,
    pub sweep: &'a Sweep,
    pub border: &'a BorderCovariance,
    /// With the columns that they have in `sweep` and `border`.
    pub variables: &'a Variables,
}

#[derive(Default)]
pub struct System {
    pub segments: Vec<Segment>,
    /// The border's width while each state is current.
    widths: Vec<usize>,
    /// The variables that take part; each one's place here is its node.
    estimated: Vec<Key>,
    /// Their priors, each with its variable's node and that of the piece before.
    priors: Vec<(BorderPrior, Vec<usize>)>,
    variables: Variables,
    sparse: SparseSystem,
    /// The last step of each node.
    solution: Vec<Vector2<f64>>,
    border_step: BorderVector,
    rows: Vec<CholeskyRow>,
    schur: SchurComplement,
}

impl System {
    /// Plans the elimination. It holds for as long as the problem's states and measurements are the same.
    pub fn new(problem: &Problem) -> Self {
        Self::with_segments_up_to(LONGEST_SEGMENT, problem)
    }

    pub fn with_segments_up_to(longest: usize, problem: &Problem) -> Self {
        let (mut segments, widths) = cut(problem, longest);
        let mut estimated = Vec::new();
        let mut node_of = vec![None; problem.variables.by_key.len()];
        let pieces = problem.variables.pieces.iter().flat_map(|(_, pieces)| pieces).map(|piece| &piece.key);
        for &key in segments.iter().flat_map(|segment| &segment.keys).chain(pieces) {
            node_of[key].get_or_insert_with(|| {
                estimated.push(key);
                estimated.len() - 1
            });
        }
        for (at, segment) in segments.iter_mut().enumerate() {
            let state = |at: usize| estimated.len() + 3 * at..estimated.len() + 3 * at + 3;
            let own = segment.keys.iter().filter_map(|&key| node_of[key]);
            segment.nodes = state(at).chain(own).chain(state(at + 1)).collect();
        }
        let nodes = estimated.len() + 3 * (segments.len() + 1);
        let placed = |prior: &BorderPrior| {
            let earlier = prior.earlier.and_then(|(key, _)| node_of[key]);
            Some((*prior, [node_of[prior.key]?].into_iter().chain(earlier).collect()))
        };
        let priors: Vec<(_, Vec<usize>)> = problem.priors.iter().filter_map(placed).collect();
        let cliques =
            segments.iter().map(|segment| &segment.nodes).chain(priors.iter().map(|(_, nodes)| nodes));
        let sparse = SparseSystem::new(nodes, cliques.map(Vec::as_slice));
        for segment in &mut segments {
            segment.slots =
                segment.blocks().map(|(i, j)| sparse.locate(segment.nodes[i], segment.nodes[j])).collect();
        }
        let rows = vec![CholeskyRow::default(); problem.knots.len()];
        let (variables, solution) = (problem.variables.clone(), vec![Vector2::zeros(); nodes]);
        Self { segments, widths, estimated, priors, variables, sparse, solution, rows, ..Self::default() }
    }

    /// Linearises and eliminates the states, with `damping` added to each one's diagonal. Returns the cost.
    pub fn linearise(&mut self, problem: &Problem, damping: f64) -> Result<f64, NotDefinite> {
        self.clear(problem);
        let costs = (0..self.segments.len()).map(|at| self.eliminate(at, problem, damping));
        costs.sum::<Result<f64, _>>().and_then(|cost| self.add_priors(cost))
    }

    /// Solves for the border variables and the segments' ends, which is all that covariances need.
    /// Follows `linearise`.
    pub fn solve_borders(&mut self) -> Result<(), NotDefinite> {
        self.sparse.solve()?;
        self.solution.iter_mut().enumerate().for_each(|(node, value)| *value = self.sparse.solution(node));
        Ok(())
    }

    /// Follows `linearise`.
    pub fn solve(&mut self, step: &mut Step) -> Result<(), NotDefinite> {
        self.solve_borders()?;
        self.begin_step(step);
        (0..self.segments.len()).for_each(|at| self.substitute(at, step));
        Ok(())
    }

    /// Finishes the solve that `solve_borders` began, takes the whole step, and does `linearise` there.
    /// Going segment by segment, each one's rows are still in the cache when they are written over.
    pub fn step_and_linearise(
        &mut self,
        problem: &mut Problem,
        step: &mut Step,
        damping: f64,
    ) -> Result<f64, NotDefinite> {
        self.begin_step(step);
        problem.advance_variables(step, 1.0);
        self.clear(problem);
        let mut cost = Ok(0.0);
        for at in 0..self.segments.len() {
            self.substitute(at, step);
            let Range { start, end } = self.segments[at].states;
            for index in start + usize::from(at > 0)..=end {
                problem.knots[index].state += step.states[index];
            }
            cost = cost.and_then(|sum| Ok(sum + self.eliminate(at, problem, damping)?));
        }
        self.add_priors(cost?)
    }

    fn clear(&mut self, problem: &Problem) {
        self.estimated.iter().for_each(|&key| self.variables[key].value = problem.variables[key].value);
        self.sparse.clear();
    }

    /// Eliminates the states inside one segment into the sparse system, and returns the segment's cost.
    fn eliminate(&mut self, at: usize, problem: &Problem, damping: f64) -> Result<f64, NotDefinite> {
        let Self { segments, widths, variables, sparse, rows, schur, .. } = self;
        let (segment, mut upcoming) =
            (&segments[at], segments.get(at + 1).map_or(0..0, |next| next.states.clone()));
        segment.place(variables);
        schur.clear();
        for index in segment.states.clone() {
            upcoming.next_back().into_iter().for_each(|later| rows[later].prefetch());
            schur.widen(widths[index]);
            problem.model.assemble(&problem.factors(index), variables, schur);
            if damping > 0.0 {
                (0..6).for_each(|at| schur.current.own[(at, at)] += damping);
            }
            if index == segment.states.start { schur.park(0) } else { schur.eliminate(&mut rows[index])? }
        }
        if segment.states.end + 1 == problem.knots.len() {
            schur.widen(segment.end_column());
            problem.model.assemble(&problem.factors(segment.states.end), variables, schur);
        }
        schur.park(segment.end_column());
        let mut slots = segment.slots.iter();
        for (j, &node) in segment.nodes.iter().enumerate() {
            sparse.add_rhs(node, Vector2::new(schur.border.rhs(2 * j), schur.border.rhs(2 * j + 1)));
            for (i, &slot) in (0..=j).zip(&mut slots) {
                sparse.add(slot, schur.border.block(i, j));
            }
        }
        Ok(schur.cost)
    }

    /// Adds the border's priors, and returns `cost` with their share.
    fn add_priors(&mut self, mut cost: f64) -> Result<f64, NotDefinite> {
        for (prior, nodes) in &self.priors {
            let value = |key: Key| Vector2::from(self.variables[key].value);
            let information = prior.covariance.try_inverse().ok_or(NotDefinite)?;
            let carried = prior.earlier.map_or(Vector2::zeros(), |(key, share)| value(key) * share);
            let residual = prior.mean + carried - value(prior.key);
            let slopes = [1.0, prior.earlier.map_or(0.0, |(_, share)| -share)];
            for (i, &node) in nodes.iter().enumerate() {
                self.sparse.add_rhs(node, information * residual * slopes[i]);
                for (j, &other) in nodes[..=i].iter().enumerate() {
                    self.sparse.add(self.sparse.locate(node, other), information * (slopes[i] * slopes[j]));
                }
            }
            cost += residual.dot(&(information * residual)) / 2.0;
        }
        if cost.is_finite() { Ok(cost) } else { Err(NotDefinite) }
    }

    fn begin_step(&self, step: &mut Step) {
        step.variables.clear();
        step.variables.extend(self.estimated.iter().copied().zip(self.solution.iter().copied()));
        step.states.resize(self.rows.len(), Vector6::zeros());
    }

    fn substitute(&mut self, at: usize, step: &mut Step) {
        let (segment, border) = (&self.segments[at], &mut self.border_step);
        let values = segment.nodes.iter().flat_map(|&node| self.solution[node].data.0[0]);
        values.enumerate().for_each(|(column, value)| border.set(column, value));
        let Range { start, end } = segment.states;
        step.states[start] = Vector6::from_fn(|at, _| border.get(at));
        step.states[end] = Vector6::from_fn(|at, _| border.get(segment.end_column() + at));
        for index in (start + 1..end).rev() {
            step.states[index] = self.rows[index].substitute(&step.states[index + 1], border);
        }
    }

    /// Follows either solve. Walks the spans from last to first, and returns the variables' covariances by key.
    pub fn covariances(&mut self, mut visit: impl FnMut(Marginal)) -> Vec<Option<[f64; 4]>> {
        self.sparse.invert();
        let (mut sweep, mut border) = (Sweep::default(), BorderCovariance::default());
        for segment in self.segments.iter().rev() {
            segment.place(&mut self.variables);
            border.reset(2 * segment.nodes.len());
            for ((i, j), &slot) in segment.blocks().zip(&segment.slots) {
                let block = self.sparse.covariance(slot);
                (0..4).for_each(|at| border.set(2 * i + at / 2, 2 * j + at % 2, block[(at / 2, at % 2)]));
            }
            sweep.restart(&border);
            sweep.step_to_parked(segment.end_column());
            let mut to = sweep.marginal(&border);
            for index in segment.states.clone().rev() {
                if index == segment.states.start {
                    sweep.step_to_parked(0)
                } else {
                    sweep.step(&self.rows[index])
                }
                let span = SpanCovariance { from: sweep.marginal(&border), cross: sweep.with_later(), to };
                to = span.from;
                visit(Marginal { index, span, sweep: &sweep, border: &border, variables: &self.variables });
            }
        }
        let mut covariances = vec![None; self.variables.by_key.len()];
        for (node, &key) in self.estimated.iter().enumerate() {
            let block = self.sparse.covariance(self.sparse.locate(node, node));
            covariances[key] = Some([block.m11, block.m12, block.m21, block.m22]);
        }
        covariances
    }
}
