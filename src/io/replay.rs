//! A bag made ready for the pipeline.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::bag::{self, Bag, Choice, Remap};
use super::{FileError, InFile, map_file};
use crate::estimator::Map;
use crate::pipeline::Pipeline;
use crate::{Estimator, EstimatorError, Params};

/// An open bag with its topics chosen, which can be read any number of times.
pub(crate) struct ChosenBag {
    pub path: PathBuf,
    pub bag: Bag,
    pub choice: Choice,
    /// What `map.load` names, or empty.
    pub map: Map,
}

impl ChosenBag {
    pub fn open(path: &Path, params: &Params, remaps: &[Remap]) -> Result<Self, FileError> {
        let load = &params.map.load;
        let map = if load.is_empty() { Map::default() } else { map_file::load_whole(Path::new(load))? };
        let mut opened =
            Self { path: path.to_owned(), bag: Bag::open(path)?, choice: Choice::default(), map };
        opened.choice =
            bag::choose(&opened.bag.topics, remaps, params).map_err(|problem| opened.failure(problem))?;
        Ok(opened)
    }

    /// `problem`, with any damage that may be its cause.
    pub fn failure(&self, problem: String) -> FileError {
        FileError::new(&self.path, [vec![problem], self.bag.warnings.clone()].concat().join("; "))
    }

    pub fn pipeline(&self, params: &Params) -> Result<Pipeline, EstimatorError> {
        let mut params = params.clone();
        params.odometry.source = self.choice.odometry_source.unwrap_or(params.odometry.source);
        Pipeline::recording(&params, self.map.clone())
    }
}

/// Feeds a ROS 2 bag to a [recording](Estimator::recording) estimator as `gp_steam solve` does, ready to be
/// finished. `remaps` are such as `odom:=/wheel/odom`. Damage and dropped input are logged with `tracing`.
pub fn replay_bag(path: &Path, params: &Params, remaps: &[&str]) -> Result<Estimator, FileError> {
    let parse = |rule: &&str| rule.parse().map_err(|problem| format!("{rule}: {problem}"));
    let remaps: Vec<Remap> = remaps.iter().map(parse).collect::<Result<_, _>>().in_file(path)?;
    let mut chosen = ChosenBag::open(path, params, &remaps)?;
    let mut pipeline = chosen.pipeline(params).in_file(path)?;
    let undecodable = chosen.bag.read(&chosen.choice.sources, |message, arrival| {
        pipeline.push([message], arrival, &mut drop);
        ControlFlow::Continue(())
    })?;
    let warnings = undecodable.iter().map(ToString::to_string).chain(chosen.bag.warnings);
    warnings.chain(chosen.choice.notes).for_each(|warning| tracing::warn!("{warning}"));
    Ok(pipeline.finish(&mut drop).estimator)
}
