//! Saving the map: on request, at intervals and at shutdown.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::shared::Shared;
use super::solver::SolverHandle;
use crate::estimator::Map;
use crate::io::{FileError, map_file};
use crate::walls::Grid;
use crate::{ParamError, Params};

/// Finds a `map.save` that cannot work before a day's mapping is lost to it.
pub fn check_destination(params: &Params) -> Result<(), ParamError> {
    let path = Path::new(&params.map.save);
    let problem = match path.parent() {
        _ if path.is_dir() => "is a folder, not a file",
        Some(folder) if folder != Path::new("") && !folder.is_dir() => "is in a folder that does not exist",
        _ => return Ok(()),
    };
    Err(ParamError::new("map.save", format!("{:?} {problem}", params.map.save)))
}

pub struct MapKeeper {
    shared: Arc<Shared>,
    solver: SolverHandle,
    last_attempt: Instant,
    /// The file last kept up to date, and the counts of resets and panics then.
    kept: Option<(String, u64, u64)>,
}

impl MapKeeper {
    pub fn new(shared: Arc<Shared>, solver: SolverHandle) -> Self {
        Self { shared, solver, last_attempt: Instant::now(), kept: None }
    }

    /// Saves to `path`, or to `map.save` if that is empty. Either way the text is for a person.
    pub fn save_on_request(&mut self, path: &str) -> Result<String, String> {
        let params = self.shared.params();
        let path = if path.is_empty() { &params.map.save } else { path };
        if path.is_empty() {
            return Err("no path was given, and the parameter map.save is empty".into());
        }
        match self.save(path)? {
            map if map.is_empty() => {
                Err(format!("the map has no landmarks yet, so {path} was left as it is"))
            }
            map => Ok(format!("saved {map} to {path}")),
        }
    }

    pub fn save_if_due(&mut self) {
        let interval = self.shared.params().map.save_interval;
        if interval > 0.0 && self.last_attempt.elapsed().as_secs_f64() >= interval {
            let failed_before = self.shared.save_failure.borrow().is_some();
            if let (Err(failure), false) = (self.keep_up_to_date(), failed_before) {
                tracing::error!("{failure}");
            }
        }
    }

    /// Saves to `map.save`, if it is set.
    pub fn keep_up_to_date(&mut self) -> Result<(), String> {
        self.last_attempt = Instant::now();
        let path = &self.shared.params().map.save;
        let result = if path.is_empty() { Ok(()) } else { self.save(path).map(drop) };
        self.shared.save_failure.send_replace(result.clone().err());
        result
    }

    /// An empty map is never written.
    fn save(&mut self, path: &str) -> Result<Map, String> {
        let map = self.solver.map().ok_or("the map was not saved: the solver failed and was reset")?;
        if !map.is_empty() {
            self.write(path, &map).map_err(|error| format!("the map was not saved: {error}"))?;
        }
        Ok(map)
    }

    fn write(&mut self, path: &str, map: &Map) -> Result<(), FileError> {
        if path == self.shared.params().map.save {
            let panics = self.shared.workload.borrow().panics;
            let run = Some((path.to_owned(), self.shared.output().counters.resets, panics));
            if self.kept != run {
                map_file::set_aside_larger(Path::new(path), map)?;
                self.kept = run;
            }
        }
        map_file::save_with_grid(Path::new(path), map, Grid::of_map(&map.patches).as_ref())
    }
}
