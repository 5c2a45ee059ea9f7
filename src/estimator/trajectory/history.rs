//! The spans that have left the window, shared between snapshots in chunks.

use std::collections::VecDeque;
use std::sync::Arc;

use super::curve::Curve;
use super::span::{Span, SpanCovariance, locate};
use crate::Time;
use crate::prior::Prior;

const CHUNK: usize = 16;

#[derive(Clone, Debug)]
pub struct FinalSpan {
    pub span: Span,
    pub curve: Option<Curve>,
    pub covariance: Arc<SpanCovariance>,
}

pub type Chunk = Arc<[FinalSpan]>;

/// Cloning takes constant time, and a push after a clone copies one chunk at most.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Each with its first span's start, so that a search reads no chunk but the right one.
    full: Arc<VecDeque<(Time, Chunk)>>,
    open: Arc<Vec<FinalSpan>>,
}

impl History {
    pub fn push(&mut self, prior: &Prior, span: Span, covariance: Arc<SpanCovariance>) {
        let open = Arc::make_mut(&mut self.open);
        open.push(FinalSpan { span, curve: Curve::fit(prior, &span), covariance });
        if open.len() == CHUNK {
            Arc::make_mut(&mut self.full).push_back((open[0].span.start, open.drain(..).collect()));
        }
    }

    /// Takes out the oldest chunk if it ends before `time`.
    pub fn pop_before(&mut self, time: Time) -> Option<Chunk> {
        self.full.front().filter(|(_, chunk)| chunk[CHUNK - 1].span.end < time)?;
        Arc::make_mut(&mut self.full).pop_front().map(|(_, chunk)| chunk)
    }

    /// Puts back chunks in the order that `pop_before` gave them.
    pub fn restore(&mut self, chunks: Vec<Chunk>) {
        for chunk in chunks.into_iter().rev() {
            Arc::make_mut(&mut self.full).push_front((chunk[0].span.start, chunk));
        }
    }

    pub fn len(&self) -> usize {
        self.full.len() * CHUNK + self.open.len()
    }

    pub fn start(&self) -> Option<Time> {
        self.full.front().map(|(start, _)| *start).or_else(|| self.open.first().map(|entry| entry.span.start))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Span, &SpanCovariance)> {
        let entries = self.full.iter().flat_map(|(_, chunk)| chunk.iter()).chain(self.open.iter());
        entries.map(|entry| (&entry.span, &*entry.covariance))
    }

    /// The span that holds `time`, or the nearest.
    #[inline]
    pub fn find(&self, time: Time) -> Option<&FinalSpan> {
        let in_open = self.full.is_empty() || self.open.first().is_some_and(|entry| entry.span.start <= time);
        let chunk = if in_open {
            &self.open[..]
        } else {
            &self.full[locate(self.full.len(), |i| self.full[i].0, time)].1
        };
        (!chunk.is_empty()).then(|| &chunk[locate(chunk.len(), |i| chunk[i].span.start, time)])
    }
}
